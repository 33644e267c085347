"""No reader drops a column or a row of numbers in silence."""

import warnings

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.io.tables.series import series_in


def observed(path):
    return vars(cohorts.Observed(path, "y")._observation)["values"].tolist()


def sizes(path, **options):
    return cohorts.ObservedSizes(path, **options)._observation.values.tolist()


READERS = {
    "year,v 2000,1 2001,2 2002,4": lambda path: cohorts.read_series(path).to_dict(),
    "year,May,Jun 2000,1,2 2001,3,5": lambda path: list(
        cohorts.read_series(path, season=("05-10", "06-10"))
    ),
    "year,cpue 2000,1 2001,2 2002,4": observed,
    "year,r 2000,1 2001,2 2002,4": lambda path: series_in(path, ["r"])["r"].values.tolist(),
    "year,10,20+ 2000,1,2 2001,3,5": sizes,
    "year,lower,count 2000,10,1 2000,20,2 2001,10,4": sizes,
    "midpoint,2000,2001 15,1,2 25,3,5": sizes,
    "year,length 2000,12 2000,25 2001,14": lambda path: sizes(path, edges=[10, 20, 30]),
    "year,a1,a2 2000,1,2 2001,3,5": lambda path: sizes(path, by="age"),
    "length,number 12,5 25,3": lambda path: repr(vars(cohorts.read_cohorts(path))),
    "size,size_next,surv 1,2,1 3,4,1": lambda path: cohorts.read_census(path).to_csv(),
    "to,a,b a,0,2 b,0.5,0.7": lambda path: str(cohorts.read_matrices(path).to_dict()),
    "from,to,rate a,b,0.5 b,a,2": lambda path: str(cohorts.read_matrices(path).to_dict()),
}
HEADINGS = ["weight", "Nsamps", "CV", "Month", "hour", "over 30", "40+", "fleet", "total", ""]


def outcome(text, rows, folder):
    """What was read, and all that was said."""
    (path := folder / "table.csv").write_text("\n".join(map(",".join, rows)))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            return READERS[text](path), " ".join(str(x.message) for x in said)
        except cohorts.CohortsError as error:
            return None, str(error)


@pytest.mark.parametrize("text", READERS)
@given(heading=st.sampled_from(HEADINGS), place=st.integers(1, 3))
def test_a_column_changes_the_result_or_is_named(text, heading, place, tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("columns"), [row.split(",") for row in text.split()]
    plain, said = outcome(text, rows, folder)
    assert plain
    assert not said
    for row, cell in zip(rows, [heading, "7", "3", "5"], strict=False):
        row.insert(place, cell)
    found, said = outcome(text, rows, folder)
    assert found != plain or (repr(heading) if heading else "no heading") in said


@pytest.mark.parametrize("text", READERS)
def test_each_row_changes_the_result(text, tmp_path):
    rows = [row.split(",") for row in text.split()]
    whole, _ = outcome(text, rows, tmp_path)
    for n in range(1, len(rows)):
        assert outcome(text, rows[:n] + rows[n + 1 :], tmp_path)[0] != whole


def test_a_dataframes_index_is_a_note():
    table = pd.DataFrame({"year": [2000, 2001], "v": [1, 2]}, ["first", "second"])
    assert cohorts.read_series(table).to_dict() == {2000: 1, 2001: 2}


def test_notes_and_the_series_that_were_not_chosen_pass(file):
    path = file("year,crew,10,20+,season\n2000,Ann,1,2,1\n2001,Bo,3,5,1\n")
    assert sizes(path) == [[1, 2], [3, 5]]
    assert cohorts.read_series(path, "10").to_dict() == {2000: 1, 2001: 3}
