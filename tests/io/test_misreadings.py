"""Tables that invite a plausible wrong number. A slash between spaces ends a row."""

import math

import openpyxl
import pandas as pd
import pytest

import cohorts
from cohorts import (
    CohortsWarning,
    FileError,
    ObservedSizes,
    read_census,
    read_cohorts,
    read_matrices,
    read_series,
)
from cohorts.models import PikeCannibalism

INF = math.inf
EDGES = [10, 20, 30, 40]
A = [[0, 2], [0.5, 0.2]]
CROSSTAB = ",2000,2001 / 15,15,11 / 25,23,22 / 35,12,17"
COUNTS = {2000: [15, 23, 12], 2001: [11, 22, 17]}


@pytest.fixture
def file(file):
    return lambda text: file(text.replace(" / ", "\n"))


def sizes(source, **options):
    found = ObservedSizes(source, **options)._observation
    return found.edges.tolist(), dict(zip(found.labels, found.values.tolist(), strict=True))


def test_counts_beside_their_classes_are_not_lengths(file):
    assert sizes(file(CROSSTAB), edges=EDGES)[1] == COUNTS
    assert sizes(pd.read_csv(file(CROSSTAB), index_col=0), edges=EDGES)[1] == COUNTS
    assert sizes(file("LMids" + CROSSTAB), edges=EDGES)[1] == COUNTS
    assert sizes(pd.DataFrame(COUNTS, pd.IntervalIndex.from_breaks(EDGES))) == (EDGES, COUNTS)
    for text in ["TL" + CROSSTAB, CROSSTAB.replace("35,", "31,")]:
        with pytest.warns(CohortsWarning, match="15 is taken as a class"):
            assert sizes(file(text), edges=EDGES)[1] == COUNTS
    with pytest.warns(CohortsWarning, match="1 is taken as a class"):
        assert sizes(pd.DataFrame(COUNTS, [1, 2, 3]), by="age") == ([1, 2, 3, 4], COUNTS)


def test_lengths_beside_row_numbers_are_not_counts(file):
    measured = {2000: [2, 1, 0], 2001: [2, 1, 0]}
    assert sizes(pd.DataFrame(COUNTS), edges=EDGES)[1] == measured
    numbered = file(",2000,2001 / 1,15,11 / 2,23,22 / 3,12,17")
    assert sizes(numbered, edges=EDGES)[1] == measured
    with pytest.warns(CohortsWarning, match="1 is taken as a row number"):
        assert sizes(numbered, edges=[0, 20, 30, 40])[1] == measured
    with pytest.warns(CohortsWarning, match="0 is taken as a row number"):
        assert sizes(pd.DataFrame(COUNTS, [0, 1, 5]), edges=EDGES)[1] == measured


@pytest.mark.parametrize(
    "text",
    [
        "year,month,t / 2000/01,12,1 / 2000/01,1,2",
        "year,doy,t / 2000/01,360,1 / 2000/01,5,2",
        "fishing year,month,t / 2000,12,1 / 2000,1,2",
        "year,Jan,Feb / 2000/01,1,2 / 2001/02,3,4",
    ],
)
def test_a_month_of_a_fishing_year_is_refused(text, file):
    with pytest.raises(FileError, match=r"row 2.*2000.* is a fishing year.*calendar years"):
        read_series(file(text))


@pytest.mark.parametrize(
    ("classes", "wrong"),
    [
        ("10-20,20-30,30-40", [0, 25, 30, 50]),
        ("10-20,20-30,30-40", [0, 20, 30, 40]),
        ("10-19,20-29,30+", [10, 20, 35, 40]),
        ("10,20,30", [20, 30, 40, 50]),
        ("15,25,35", [1, 2, 3, 4]),
        ("<20,20-30,>30", [10, 15, 30, 40]),
    ],
)
def test_edges_must_agree_with_the_headings(classes, wrong, file):
    path = file(f"year,{classes} / 2000,5,3,2")
    assert sizes(path, edges=EDGES) == (EDGES, {2000: [5, 3, 2]})
    with pytest.raises(FileError, match="by edges=, the class '"):
        sizes(path, edges=wrong)


def test_classes_may_be_numbered(file):
    assert sizes(file("year,L1,L2,L3 / 2000,5,3,2"), edges=EDGES) == (EDGES, {2000: [5, 3, 2]})


def beside(labels):
    rows = (f"{2000 + n},{x},{n + 0.5}" for n, x in enumerate(labels.split(",")))
    return " / ".join(rows)


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("fleet", "1,2,3,3"),
        ("Flt", "2,2,3"),
        ("stock", "1,1,2,2,3,3,4,4,5"),
        ("vessel", "7,12,7,7,12"),
        ("lake", "Erie,Erie,Huron,Huron"),
        ("region", "1,,,2,,"),
    ],
)
def test_groups_are_not_spliced_in_silence(heading, labels, file):
    path = file(f"yr,{heading},obs / {beside(labels)}")
    with pytest.warns(CohortsWarning, match=f"not used: '{heading}'.*where="):
        read_series(path, "obs")
    with pytest.warns(CohortsWarning, match=f"not used: '{heading}'.*where="):
        cohorts.Observed(path, "biomass", column="obs")


@pytest.mark.parametrize("other", ["3,5,5,8,9", "0,1,0,0,1", "1.5,1.5,2.5,2.5", ",wet,,,dry"])
def test_another_series_or_a_remark_is_no_group(other, file):
    assert read_series(file(f"yr,other,obs / {beside(other)}"), "obs")[2001] == 1.5


@pytest.mark.parametrize("read", [read_cohorts, read_census, read_series])
def test_blanks_under_a_picked_label_are_named(read, file):
    text = "plot,year,size,size_next,surv / A,2000,1,2,1 / ,2001,3,4,1 / B,2002,5,6,1"
    options = {"column": "size"} if read is read_series else {}
    with pytest.warns(CohortsWarning, match="row 3, column 'plot': blanks .* 'A' or NA"):
        read(file(text), where={"plot": "A"}, **options)
    read(file(text), where={"plot": "B"}, **options)
    read(file(text.replace(" ,", " NA,")), where={"plot": "A"}, **options)


def test_a_matrix_is_picked_by_a_label_in_its_first_row(file):
    path = file("site,year,to,a,b / x,1,a,0,9 / ,,b,.1,.1 / ,2,a,0,2 / ,,b,.5,.2")
    assert read_matrices(path, where={"year": 2}).sel(site="x").values.tolist() == A
    path = file("site,from,to,rate / x,a,b,1 / y,a,b,.5 / ,b,a,2 / ,b,b,.2")
    assert read_matrices(path, where={"site": "y"}).values.tolist() == A


def test_where_takes_fishing_years_and_full_width_letters(file):
    path = file("year,gear,t / 2000/01,\uff21,1 / 2001/02,A,2 / 2002/03,B,3")
    assert read_series(path, where={"gear": "A"}).to_dict() == {2000: 1, 2001: 2}
    assert read_series(path, where={"year": 2002}).to_dict() == {2002: 3}


@pytest.mark.parametrize("heading", ["LengthMM", "lengthmm", "TLmm"])
def test_a_unit_needs_no_space(heading, file):
    columns = {heading: "length"} if heading == "TLmm" else None
    fish = read_cohorts(file(f"{heading},n / 300,2"), PikeCannibalism(), columns=columns)
    assert list(fish.length) == [30]


def test_two_columns_of_sizes_have_one_unit(file):
    path, columns = file("h (cm),h2 (mm),surv / 12,150,1"), {"h (cm)": "size"}
    columns["h2 (mm)"] = "size_next"
    assert list(read_census(path, columns=columns).size_next) == [15]
    with pytest.raises(FileError, match="one unit"):
        read_census(path, columns=columns, sizes="log")
    with pytest.raises(FileError, match="two units"):
        sizes(file("a_cm,b_mm,n / 1,2,5 / 2,3,5"), columns={"a_cm": "lower", "b_mm": "upper"})


def test_edges_are_in_the_unit_of_the_heading(file):
    path = file("year,length (mm) / 2000,100 / 2000,290")
    assert ObservedSizes(path, edges=[50, 200, 400])._observation.unit == "mm"
    with pytest.raises(FileError, match=r"100 is outside.*the table's unit"):
        sizes(path, edges=[5, 20, 40])


@pytest.mark.parametrize(
    "text",
    [
        *(f"{x},a,b / a,0,.5 / b,2,.2" for x in ["stage_from", "source", "FromStage", "from\\to"]),
        *(f"{x},a,b / a,0,2 / b,.5,.2" for x in ["stage_to", "to/from", "stage", "resource"]),
        "stage_from,stage_to,p / a,b,.5 / b,a,2 / b,b,.2",
    ],
)
def test_the_corner_says_which_way_round_a_matrix_is(text, file):
    assert read_matrices(file(text)).values.tolist() == A


@pytest.mark.parametrize("heading", ["+gp", "older"])
def test_a_constant_plus_group_is_no_note(heading, file):
    with pytest.warns(CohortsWarning, match=f"not used: '.?{heading[1:]}'"):
        sizes(file(f"year,1,2,{heading} / 2000,5,3,10 / 2001,1,2,10"), by="age")


def test_years_of_two_digits_in_the_header(file):
    with pytest.warns(CohortsWarning, match="'98' is taken as 1998"):
        found = sizes(file("length,98,99,00 / 10-20,5,1,1 / 20-30,3,2,1"))[1]
    assert found == {1998: [5, 3], 1999: [1, 2], 2000: [1, 1]}


@pytest.mark.parametrize(("first", "second"), [("2000/01", "2001/02"), ("99", "00")])
def test_a_life_is_followed_through_any_spelling_of_years(first, second, file):
    text = "id,Yr,size,size_next,surv / a,{},1,2,1 / a,{},2,,0"
    read_census(file(text.format(first, second)))
    with pytest.warns(CohortsWarning, match="'a' died in (2000|1999)"):
        read_census(file(text.format(second, first)))
    with pytest.warns(CohortsWarning, match=f"'a' both survives and dies in {first}"):
        read_census(file(text.format(first, first)))


def test_a_merged_count_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in [["length", "n"], ["10-20", 10], ["20-30", None]]:
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(path := tmp_path / "fish.xlsx")
    for read in (read_cohorts, ObservedSizes):
        with pytest.raises(FileError, match="row 2, column 'n': 10 is in merged cells"):
            read(path)


def test_classes_of_rounded_sizes(file):
    assert sizes(file("year,≤10,11-20,21-30,>30 / 2000,1,5,3,1"))[0] == [-INF, 11, 21, 31, INF]
    assert sizes(file("year,<10,10-19,20-29,30+ / 2000,1,5,3,1"))[0] == [-INF, 10, 20, 30, INF]
    with pytest.raises(FileError, match="no class from 20 to 30"):
        sizes(file("length,count / 10-14,5 / 15-19,5 / 30-34,1"))


def test_a_sample_time_beside_the_day_of_the_year(file):
    path = file("year4,daynum,sampletime,t / 2001,121,0,1 / 2001,121,600,2 / 2001,122,0,3")
    assert read_series(path, season=("05-01", "05-02"))[2001.25] == 2


def test_a_code_for_a_missing_value_may_be_text(file):
    path = file("year,t / 2000,1 / 2001,ND / 2002,-1 / 2003,4")
    assert read_series(path, missing=["ND", -1]).to_dict() == {2000: 1, 2003: 4}
    census = read_census(file("size,size_next,surv / ND,2,1 / 3,,ND"), missing="ND")
    assert list(census.fate) == ["survived", "unknown"]


@pytest.mark.parametrize("heading", ["Yr", "fishing year", "time"])
def test_resampled_years_have_the_usual_headings(heading, file):
    class Growth(cohorts.IntegralProjectionModel):
        r: float = cohorts.parameter(0.4)

    years = cohorts.Resampled(file(f"{heading},r / 2000,0.1 / 2001,0.3"))
    assert list(years._columns(Growth(), 0)["r"].values) == [0.1, 0.3]
