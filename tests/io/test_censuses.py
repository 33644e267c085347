import numpy as np
import pytest

import cohorts
from cohorts import CohortsWarning, read_census

HEADER = "size,size_next,survival,repro,output\n"
ROWS = "2,3,1,1,4\n5,,0,0,\n,1,,,\n"


@pytest.fixture
def read(file):
    return lambda text, **options: read_census(file(text), **options)


def test_each_row_gets_its_fate_and_keeps_its_other_columns(read):
    text = "ID;year;site;Height;sizeNext;surv\n1.1;1994;a;2,5;3;yes\n\n1.10;1994;b;5;0;no\n"
    census = read(text + "3;1995;a;NA;1;NA\n4;1995;;7;NA;NA\n", columns={"Height": "size"})
    assert census.fate.to_dict() == {2: "survived", 4: "died", 5: "recruit", 6: "unknown"}
    np.testing.assert_allclose(census.log_size, np.log([2.5, 5, np.nan, 7]))
    np.testing.assert_allclose(census.size_next, [3, np.nan, 1, np.nan])
    assert list(census.id) == ["1.1", "1.10", "3", "4"]
    assert list(census.year) == [1994, 1994, 1995, 1995]


def test_a_clone_is_never_taken_for_growth(read):
    with pytest.warns(CohortsWarning, match=r"row 5: .* 1 in all, are taken as clones"):
        census = read(HEADER + ROWS + "9,1.5,,,\n")
    assert list(census.dropna(subset=["size", "size_next"]).index) == [2]
    assert list(census.dropna(subset=["log_size", "log_size_next"]).index) == [2]
    assert list(census.loc[5, ["fate", "parent_size", "size_next"]]) == ["clone", 9, 1.5]


def test_offspring_may_be_marked_as_in_ipmpack(read):
    census = read(
        "size,sizeNext,surv,offspringNext\n2,3,1,\n9,1,,clonal\n9,1,,sexual\n,1,,clonal\n"
    )
    assert list(census.fate) == ["survived", "clone", "recruit", "clone"]
    assert census["size"].count() == 1


def test_sizes_may_be_counts_or_logarithms(read):
    text = HEADER + "0,3,1,0,\n"
    assert list(read(text, sizes="count").loc[2, ["log_size", "log_size_next"]]) == [0, np.log(4)]
    assert read(HEADER + "-0.3,0,1,0,\n", sizes="log").log_size[2] == -0.3
    with pytest.warns(CohortsWarning, match="if 'ln area' holds logarithms"):
        read("ln area,size_next,survival\n1,2,1\n", columns={"ln area": "size"})


def test_999_is_an_unknown_size_and_makes_no_recruit(read):
    text = HEADER + ROWS + "999,4,1,0,\n"
    with pytest.warns(CohortsWarning, match="row 5, column 'size': 999 is taken as a code"):
        guessed = read(text)
    assert guessed.equals(read(text, missing=999))
    assert (guessed.fate[5], guessed["size"].max()) == ("survived", 5)
    assert read(text, missing=[])["size"].max() == 999


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("size,next\n1,2\n", {}, "no column 'size_next'"),
        (HEADER + "1,2,1,0,\n\n-0.3,2,1,0,\n", {}, 'row 4.*not -0.3.*sizes="log"'),
        (HEADER + "1,2,maybe,0,\n", {}, "row 2, column 'survival': it must be 0 or 1, not maybe"),
        (HEADER + "1,2,0,0,\n", {}, "row 2: it died"),
        (HEADER + "1,2,1,0,3\n", {}, "row 2: it did not reproduce"),
        (HEADER + "1,2,1,1,-3\n", {}, "row 2: its output is below 0"),
        (HEADER + "1,2,1,0,\n,2,1,1,3\n", {}, "row 3: size is missing"),
        (HEADER + "1,,0,0,\n1,2,,0,\n", {}, "row 3: .* Write 1 for the survivors"),
        (HEADER + ROWS, {"sizes": "ln"}, "not 'ln'"),
        (HEADER + ROWS, {"missing": {"size": 9}}, "missing takes codes"),
    ],
)
def test_a_census_that_makes_no_sense_is_refused(read, text, options, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        read(text, **options)
