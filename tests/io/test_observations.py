"""Observed series and size frequencies, in the forms in which people keep them."""

import math

import numpy as np
import pandas as pd
import pytest

from cohorts import CohortsError, CohortsWarning, Observed, ObservedSizes

INF = math.inf


@pytest.fixture
def file(file):
    """Here a slash ends a row."""
    return lambda text: file(text.replace(" / ", "\n"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Year,CPUE / 1990,1.5 / 1991,NA / 1993,2.5", {}),
        ("Survey 7 / year;catch;cpue / 1993;9;2,5 / 1990;8;1,5 / 1991;7;", {"column": "cpue"}),
        ("year,notes,catch,Abundance / 1990,wet,3,1.5 / 1993,,4,2.5", {}),
    ],
)
def test_a_series_in_a_table(text, options, file):
    observed = Observed(file(text), "abundance", **options)._observation
    assert (observed.labels.tolist(), observed.values.tolist()) == ([1990, 1993], [1.5, 2.5])


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (
            pd.Series([1, 0, 2], [1990, 1991, 1992], name="cpue"),
            {},
            "cpue is 0 in the year 1991.*above 0",
        ),
        ([1, 2.5, 3], {"error": "poisson"}, "2.5 in the year 1.*whole number"),
        ([1, INF, 3], {"error": "normal"}, "a finite number"),
        ([1, 2, 3], {"error": "poison"}, "Did you mean 'poisson'"),
        ([1, 2, 3], {"error": "poisson", "sd": 1}, "has no sd"),
        ([1, 2, 3], {"sd": 0}, "needs a number above 0"),
        ([1, 2, 3], {"sd": {0: 1, 1: 1}}, "above 0 for the year 2"),
        ([1, 2, 3], {"scale": 0.01}, "divide the series"),
        ([1, 2], {"scale": True}, "too few values to estimate its scale and sd"),
        ([np.nan], {}, "no observations"),
        ([[1, 2], [3, 4]], {}, "one dimension"),
        (pd.Series([1, 2, 3], [1990, 1990, 1991]), {}, "several values for the year 1990"),
        (pd.Series([1, 2, 3], [1990, 199, 1992]), {}, "also has the year 199"),
        (pd.Series([1, 2], ["wet", "dry"]), {}, "years or times, not 'wet'"),
        (pd.DataFrame({"year": [1, 2], "a": 1, "b": 2}), {}, "column=.*a, b"),
    ],
)
def test_a_bad_series_is_refused(series, options, message):
    with pytest.raises(CohortsError, match=message):
        Observed(series, "abundance", **options)


def test_doubtful_series_are_warned_of():
    with pytest.warns(CohortsWarning, match="missing value"):
        Observed([1, 2, 999, 3], "abundance")
    with pytest.warns(CohortsWarning, match="left-over row numbers"):
        Observed(pd.DataFrame({"cpue": [1, None, 2, 3]}).dropna().cpue, "abundance")


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        (
            "year,lower,upper,count / 2001,10,20,1 / 2001,20,30,2 / 2000,30,40,3 / 2000,10,20,1",
            {},
            [10, 20, 30, 40],
        ),
        (
            "year,lower,upper,fish / 2001,,20,1 / 2001,20,30,2 / 2000,30,Inf,3 / 2000,-Inf,20,1",
            {"columns": {"fish": "count"}},
            [-INF, 20, 30, INF],
        ),
        ("midpoint,2000,2001,2002 / 15,1,1, / 25,,2,0 / 35,3,0,", {}, [10, 20, 30, 40]),
        ("Lower,X2000,X2001 / 10,1,1 / 20,0,2 / 30,3,0", {}, [10, 20, 30, INF]),
        ("upper,2001,2000 / 20,1,1 / 30,2,0 / 40,0,3", {}, [-INF, 20, 30, 40]),
        (
            "year,10,20,30 / 2000,1,0,3 / 2001,1,2,0",
            {"edges": [10, 20, 30, INF]},
            [10, 20, 30, INF],
        ),
        (
            "year,size / 2000,10 / 2000,30 / 2000,31 / 2000,39.9 / 2001,19 / 2001,20 / 2001,25",
            {"edges": range(10, 50, 10)},
            [10, 20, 30, 40],
        ),
    ],
)
def test_size_frequencies_in_each_form(text, options, edges, file):
    sizes = ObservedSizes(file(text), **options)._observation
    assert (sizes.labels.tolist(), sizes.edges.tolist()) == ([2000, 2001], edges)
    assert sizes.values.tolist() == [[1, 0, 3], [1, 2, 0]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,length,count / 1,10,3 / 1,20,4", {}, "does not say what its size classes are"),
        ("lower,upper,count / 10,20,3 / 30,40,4", {}, "no class from 20 to 30"),
        ("lower,upper,count / 10,25,3 / 20,30,4", {}, "row 2.*overlaps"),
        ("lower,count / 10,3 / 20,4 / 40,1", {}, "unequal width, or lacks some"),
        ("midpoint,count / 10,3 / 20,4 / 10,1", {}, "row 4.*also in row 2"),
        ("midpoint,count / 10,3 / 20,-4", {}, "row 3, column 'count'.*>= 0"),
        ("midpoint,count / 10,0.3 / 20,0.7", {}, "sample_size"),
        ("midpoint,fish / 10,3 / 20,7", {}, "needs a column 'count'"),
        ("midpoint,count / 10,3", {}, "only one size class"),
        ("year,size / 1,5 / 1,15", {"edges": [10, 20, 30]}, "row 2.*5 is outside the edges"),
        ("year,10,20 / 1,5,6", {"edges": [10, 20, 30, 40]}, "needs 3 edges"),
        ("year,size / 1,15", {"edges": [30, 20, 10]}, "rising"),
        ("midpoint,count / 10,3 / 20,7", {"cv": 10}, "0.1 for 10%"),
    ],
)
def test_bad_size_frequencies_are_refused(text, options, message, file):
    with pytest.raises(CohortsError, match=message):
        ObservedSizes(file(text), **options)


def test_an_absurd_number_of_edges_is_refused():
    with pytest.raises(CohortsError, match="at most 100,000 edges, not 200,000"):
        ObservedSizes(pd.DataFrame({"year": 1, "size": [1, 2]}), edges=range(200_000))
