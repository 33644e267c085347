"""Loggers, surveys and databases as their owners save them. A slash between spaces ends a row."""

import gzip
import math

import numpy as np
import pandas as pd
import pytest

import cohorts
from cohorts import (
    CohortsWarning,
    FileError,
    Observed,
    ObservedSizes,
    read_census,
    read_matrices,
    read_series,
)
from cohorts.cli.fitting import observations_in
from cohorts.io.tables import cells
from cohorts.io.tables.series import series_in

INF = math.inf
MAY = ("05-01", "05-03")
A = [[0, 2], [0.5, 0.7]]


@pytest.fixture
def file(file):
    return lambda text: file(text.replace(" / ", "\n") if isinstance(text, str) else text)


def observed(source, **options):
    found = Observed(source, "abundance", **options)._observation
    return dict(zip(found.labels, found.values, strict=True))


def sizes(source, **options):
    found = ObservedSizes(source, **options)._observation
    return found.edges.tolist(), dict(zip(found.labels, found.values.tolist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "# gauge, date and time / site\tdatetime\tv / 15s\t20d\t14n / "
        "01\t2001-05-01\t1 / 01\t2001-05-02 06:00\t2 / 01\t2001-05-03\t3",
        "sampledate,sample_time,v / 2001-05-01,0:00,1 / 2001-05-02,6:00,2 / 2001-05-03,0:00,3",
        "sampledate,sampletime,v / 2001-05-01,0,1 / 2001-05-02,600,2 / 2001-05-03,0000,3",
        "year4,daynum,hour,v / 2001,121,0,1 / 2001,122,600,2 / 2001,122,2400,3",
        "YY MM DD hh v / 01 05 01 00 1 / 01 05 02 06 2 / 01 05 03 00 3",
        "#YY  MM DD hh mm  v / #yr  mo dy hr mn degC / 2001 05 01 00 00 1 / 2001 05 01 09 00 MM / "
        "2001 05 02 05 60 2 / 2001 05 03 00 00 3",
        "date,v / 2001-05-01 0:00 EST,1 / 2001-05-02 7:00 EDT,2 / 2001-05-03 1:00 EDT,3",
    ],
)
def test_a_loggers_dates_and_times(text, file):
    water = read_series(file(text), "v", season=MAY)
    np.testing.assert_allclose(water, [1, 2, 3], rtol=1e-6)
    assert water.index[1] == pytest.approx(2001 + 30 / 48, abs=1e-9)


def test_serial_dates_are_warned_of_unless_they_are_named(file):
    path = file("date,t / 37012,1 / 37013,2 / 37014,3")
    with pytest.warns(CohortsWarning, match="37012 .* 2001-05-01.*date='date'"):
        assert list(read_series(path, season=MAY)) == [1, 2, 3]
    assert list(read_series(path, season=MAY, date="date")) == [1, 2, 3]


def test_midnight_may_be_written_as_of_the_day_that_ends(file):
    rows = " / ".join(
        f"2001-05-0{d},12:00,{2 * d - 1} / 2001-05-0{d},0:00,{2 * d}" for d in (1, 2, 3)
    )
    with pytest.warns(CohortsWarning, match="row 3: .* order this 0:00"):
        water = read_series(file("date,time,t / " + rows), season=("05-02", "05-03"))
    assert list(water) == [2, 3, 4]


def test_times_that_cannot_be_read_are_named(file):
    with pytest.warns(CohortsWarning, match="not used: 'time'"):
        read_series(file("date,time,t / 2001-05-01,9:00,1 / 2001-05-03,noon,2"), season=MAY)


def test_a_column_for_each_month(file):
    path = file("Year,Apr,May,June,Annual / 2001,1,5,9,7 / 2002,2,6,,8")
    with pytest.warns(CohortsWarning, match="not used: 'Annual'"):
        water = read_series(path, season=("04-16", "05-20"))
    assert list(water[[2001, 2001 + 30.5 / 34, 2002, 2002 + 30.5 / 34]]) == [1, 5, 2, 6]
    with pytest.raises(FileError, match="column="):  # in which year is January?
        read_series(file("year,Nov,Dec,Jan / 2001,1,2,3"))


@pytest.mark.parametrize("code", [-7999, -6999, -888.88, -9999])
def test_a_loggers_code_is_no_temperature(code):
    days = pd.date_range("2001-01-01", "2001-12-31")
    table = pd.DataFrame({"date": days, "t": np.where(days.day_of_year == 100, code, 10.0)})
    with pytest.warns(CohortsWarning, match=f"row 99.*{code} is taken as a code"):
        assert read_series(table, yearly=True)[2001] == pytest.approx(10)
    assert read_series(table, yearly=True, missing=code)[2001] == pytest.approx(10)
    as_number = read_series(table, yearly=True, missing=[])
    assert as_number[2001] == pytest.approx(10 + (code - 10) / 365)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{x},cpue / 1999,1 / 2000,2 / 2001,3" for x in ["time", "Yr", "#_Yr", "", "X"]),
        "YY,cpue / 99,1 / 00,2 / 01,3",
        "year,cpue / 1999-00,1 / 2000-01,2 / 2001-02,3",
        "year,cpue / 1999/2000,1 / 2000/2001,2 / 2001/2002,3",
        "year,cpue / t,kg per hour / 1999,1 / 2000,2 / 2001,3 / 2002,.",
    ],
)
def test_all_readers_take_the_same_years(text, file):
    path, expected = file(text), {1999: 1, 2000: 2, 2001: 3}
    assert read_series(path).to_dict() == observed(path) == expected
    if text[0] not in ",X" and "kg" not in text:
        assert list(series_in(path, ["cpue"])["cpue"].years) == [*expected]
        counted = sizes(file(text.replace("cpue", "size")), edges=[1, 2, 4])[1]
        assert counted == {1999: [1, 0], 2000: [0, 1], 2001: [0, 1]}


def test_years_of_two_digits_are_a_runs_unless_they_pass_the_century(file):
    with pytest.warns(CohortsWarning, match="'98' is taken as 1998.*four digits"):
        assert observed(file("year,v / 98,1 / 99,2 / 00,3")) == {1998: 1, 1999: 2, 2000: 3}
    assert observed(file("year,v / 0,1 / 98,2 / 99,3")) == {0: 1, 98: 2, 99: 3}


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,v / 2000,7,1 / 2001,7,2",
        "date,v / 2000-07-01,1 / 2001-07-03,2",
        "date,v / 07/13/2000,1 / 07/03/2001,2",
    ],
)
def test_a_time_of_year_is_not_passed_over_in_silence(text, file):
    with pytest.warns(CohortsWarning, match="'(Month|date)'.*1999.5"):
        assert observed(file(text), column="v") == {2000: 1, 2001: 2}


FLEETS = "year,fleet,obs,CV / 2000,1,4,0.1 / 2001,1,5,0.2 / 2000,2,6,0.3 / 2001,2,8,0.5"


def test_an_index_is_picked_with_its_errors(file):
    def sd(text=FLEETS, **options):
        return Observed(file(text), "abundance", where={"Fleet": 2}, **options)._observation.sd

    assert observed(file(FLEETS), where={"fleet": 2}, sd=1) == {2000: 6, 2001: 8}
    np.testing.assert_allclose(sd(sd="cv"), np.sqrt(np.log([1.09, 1.25])))
    np.testing.assert_allclose(sd(sd="CV", error="normal"), [1.8, 4])
    np.testing.assert_allclose(sd(FLEETS.replace("CV", "se_log"), sd="se_log"), [0.3, 0.5])
    with pytest.warns(CohortsWarning, match="not used: 'CV'.*sd='CV'"):
        assert sd(column="obs") is None
    with pytest.warns(CohortsWarning, match="percentage"):
        sd(FLEETS.replace("0.5", "50"), sd="CV")
    with pytest.raises(FileError, match=r"row 4.*where={'fleet': '1'}"):
        observed(file(FLEETS), column="obs")


def test_a_row_that_is_picked_but_for_its_spelling_is_named(file):
    with pytest.warns(CohortsWarning, match="row 2, column 'gear': 'Trawl' .* left out"):
        read_series(file("year,gear,v / 2000,Trawl,4 / 2001,trawl,5"), where={"gear": "trawl"})


def test_the_command_picks_rows_too(file):
    path = file("year,fleet,sex,1,2 / 2000,1,f,4,5 / 2000,2,f,6,7 / 2000,2,m,8,9")
    (ages,) = observations_in((), ((path, "by=age,where=fleet=2,where=sex=m"),))
    assert ages._observation.values.tolist() == [[8, 9]]


def test_fleets_that_follow_each_other_do_not_pass_for_one(file):
    with pytest.warns(CohortsWarning, match="not used: 'fleet'.*where="):
        observed(file("year,fleet,v / 2000,1,4 / 2001,1,5 / 2002,2,60 / 2003,2,80"), column="v")


@pytest.mark.parametrize(
    ("text", "options", "last"),
    [
        ("year,10,20,30+ / 2000,5,3,2", {"edges": [10, 20, 30]}, INF),
        ("year,10,20,30+ / 2000,5,3,2", {}, INF),
        ("year,X10,X20,X30. / 2000,5,3,2", {}, INF),
        ("year,20-30,10-20,>30 / 2000,3,5,2", {}, INF),
        ("year,10-19,20-29,30-39 / 2000,5,3,2", {}, 40),
        ("year,length,n / 2000,10-19.9,5 / 2000,20-29.9,3 / 2000,30+,2", {}, INF),
        ("year,lower,upper,n / 2000,10,19,5 / 2000,20,29,3 / 2000,30,39,2", {}, 40),
        ("Length class,2000/01 / 10 to 19,5 / 20 to 29,3 / 30 to 39,2", {}, 40),
        ("year,haul,10,20,30+ / 2000,1,4,0,2 / 2000,2,1,3,0", {}, INF),
        ("year,sex,10,20,30+ / 2000,f,4,0,2 / 2000,m,1,3,0", {"where": {"sex": ["f", "m"]}}, INF),
        (
            "#_Yr Fleet f10 f20 f30 m10 m20 m30 / 2000 1 4 0 2 1 3 0 / 2000 2 1 1 1 1 1 1",
            {"where": {"fleet": 1}, "edges": [10, 20, 30, 40]},
            40,
        ),
    ],
)
def test_size_classes_as_surveys_write_them(text, options, last, file):
    assert sizes(file(text), **options) == ([10, 20, 30, last], {2000: [5, 3, 2]})


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("year,0,1,2,3+ / 2000,5,0,3,2", INF),
        ("Year,a0,a1,a2,a3 / 2000,5,0,3,2", 4),
        ("year,age_0,age_1,Age 2,age3plus / 2000,5,,3,2", INF),
        ("year,0+,1+,2+,3+ / 2000,5,0,3,2", 4),
        ("year,age,count / 2000,0,5 / 2000,3+,2 / 2000,2,3", INF),
        ("age,2000 / 0,5 / 1,0 / 2,3 / 3,2", 4),
        ("year,age" + " / 2000,0" * 5 + " / 2000,2" * 3 + " / 2000,3" * 2, 4),
    ],
)
def test_catch_at_age_needs_no_edges(text, last, file):
    assert sizes(file(text), by="age") == ([0, 1, 2, 3, last], {2000: [5, 0, 3, 2]})


@pytest.mark.parametrize(
    ("text", "by", "message"),
    [
        ("year,a1,a2 / 2000,1,2", None, 'by="age"'),
        ("year,1,2,5+ / 2000,1,2,3", "age", "no class from 3 to 5"),
        ("year,age,n / 2000,2+,1 / 2001,2,1 / 2001,3+,1", "age", "row 2.*overlaps"),
        ("year,age,n / 2000,1.5,1 / 2000,2.5,1", "age", "edges="),
        ("year,fleet,1,2 / 2000,A,1,2 / 2000,B,1,2", "age", "where={'fleet': 'A'}"),
        ("year,15,25,30+ / 2000,1,2,3", None, "unequal width"),
        ("year,10-19,30-39,40-49 / 2000,1,2,3", None, "no class from 20 to 30"),
    ],
)
def test_unclear_classes_are_refused(text, by, message, file):
    with pytest.raises(FileError, match=message):
        ObservedSizes(file(text), by=by)


@pytest.mark.parametrize("kind", [float, np.float32])
def test_a_size_on_an_edge_is_in_the_class_above(kind):
    fish = pd.DataFrame({"year": 2000, "length": np.array([0.1, 0.3, 0.6, 0.7, 0.6999], kind)})
    assert sizes(fish, edges=np.linspace(0, 1, 11))[1] == {2000: [0, 1, 0, 1, 0, 0, 2, 1, 0, 0]}


def test_a_column_for_each_year_or_date(file):
    measured = file("Lengths / 2010,2011 / 12,14 / 25,13 / 27,")
    assert sizes(measured, edges=[10, 20, 30])[1] == {2010: [1, 2], 2011: [2, 0]}
    dated = file("midLengths,X2010.03.15,X2010.09.15,15/03/2011 / 15,1,2,3 / 25,4,5,6")
    with pytest.warns(CohortsWarning, match="added up by year"):
        assert sizes(dated) == ([10, 20, 30], {2010: [3, 9], 2011: [3, 6]})


def test_sample_sizes_in_a_column(file):
    path = file("year,haul,Nsamps,10,20+ / 2000,1,4,500,100 / 2000,2,6,200,200")
    assert sizes(path, sample_size="Nsamps")[1] == {2000: [7, 3]}
    with pytest.warns(CohortsWarning, match="sample_size='Nsamps'"):
        assert sizes(path)[1] == {2000: [700, 300]}
    long = file("year,Neff,lower,count / 2000,10,10,70 / 2000,10,20,30")
    assert sizes(long, sample_size="Neff")[1] == {2000: [7, 3]}


@pytest.mark.parametrize(
    "text",
    [
        "site,matA / North field,[0 2 0.5 0.7] / South field,[0 2 0.5 0.7]",
        "authors,matA / Ng; Li; Ito; Roy,[0 2 0.5 0.7] / Li; Ng; Roy; Ito,[0 2 0.5 0.7]",
        "site,from,to,rate / n,j,a,0.5 / n,a,a,0.7 / n,a,j,2 / s,a,j,2 / s,j,a,0.5 / s,a,a,0.7",
    ],
)
def test_two_matrices_whatever_is_inside_the_cells(text, file):
    np.testing.assert_array_equal(read_matrices(file(text)), [A, A])


@pytest.mark.parametrize("text", ["From,To,p / j,a,0.5 / a,a,0.7 / a,j,2", "j,a / 0,2 / 0.5,0.7"])
def test_a_list_of_transitions_or_a_matrix_without_row_labels(text, file):
    matrix = read_matrices(file(text))
    assert (matrix.values.tolist(), list(matrix.origin)) == (A, ["j", "a"])


def test_a_databases_notes_become_coordinates(tmp_path):
    notes = {f"Note{a}{b}": ["Ng; Li", "a b c", None] for a in "ABCDEFG" for b in "abcdefg"}
    table = pd.DataFrame({"MatrixID": [7, 8, 9], "Species": ["Mus", "Mus", "Sus"], **notes})
    table["MatrixClassAuthor"] = ["[young||old]", "[young||old]", "[1]"]
    table["matA"] = ["[0 1 1 0]", "[0 2 0.5 0.7]", "[0.9]"]
    table["matU"] = ["[0 0 1 0]", "[0 0 0.5 0.7]", "[0.4]"]
    table.to_csv(path := tmp_path / "animals.csv", index=False)
    mice = read_matrices(path, where={"Species": "Mus"})
    assert mice.dims == ("row", "matrix", "destination", "origin")
    np.testing.assert_array_equal(mice.swap_dims(row="MatrixID").sel(MatrixID=8, matrix="matA"), A)
    one = read_matrices(path, where={"MatrixID": 8}).sel(matrix="matA")
    assert one.Species == "Mus"
    np.testing.assert_array_equal(cohorts.MatrixModel(matrix=one).matrix, A)


def test_growth_and_survival_in_tables_of_their_own(file):
    with pytest.warns(CohortsWarning, match="no column 'survival'"):
        growth = read_census(file("size,size_next / 1,2 / ,3"))
    assert (list(growth.fate), growth.survival.count()) == (["survived", "recruit"], 0)
    with pytest.warns(CohortsWarning, match="no column 'size_next'"):
        assert list(read_census(file("size,surv / 1,1 / 2,0")).fate) == ["survived", "died"]


def test_a_repeated_row_and_a_life_after_death_are_warned_of(file):
    head = "id,plot,year,size,size_next,surv / "
    with pytest.warns(CohortsWarning, match="row 4: this repeats"):
        read_census(file(head + "a,1,2000,1,2,1 / b,1,2000,1,2,1 / a,1,2000,1,2,1"))
    with pytest.warns(CohortsWarning, match="row 2: 'a' died in 2000"):
        read_census(file(head + "a,1,2001,1,2,1 / a,1,2000,1,,0"))
    in_two_plots = file(head + "a,1,2000,1,,0 / a,2,2000,1,2,1 / a,2,2001,2,3,1")
    assert len(read_census(in_two_plots)) == 3
    assert list(read_census(in_two_plots, where={"plot": 2}).index) == [3, 4]


def test_a_survey_is_picked_from_several_years(file):
    fish = cohorts.read_cohorts(file("year,length / 2000,5 / 2001,7"), where={"year": 2001})
    assert list(fish.length) == [7]


def test_a_packed_file(file, monkeypatch):
    packed = gzip.compress(b"year,v\n2000,1\n" + b"\n" * 2000)
    assert read_series(file(packed)).to_dict() == {2000: 1}
    with pytest.raises(FileError, match=r"damaged \.gz"):
        read_series(file(packed[:-12]))
    monkeypatch.setattr(cells, "MOST_BYTES", 1000)
    with pytest.raises(FileError, match="holds more than"):
        read_series(file(packed))
