"""One start, point of a profile or draw that fails is named, and loses nothing else."""

import numpy as np
import pytest
from pytest import approx

import cohorts
from cohorts import CohortsWarning
from cohorts.studies.fitting import steps
from tests.fitted_models import Line, curve, seen

HALF = 1.96 / 5**0.5  # of the interval about the mean, 5


def fit(formula=lambda m: m.a, **options):
    observed, level = seen([4, 6, 5, 4.5, 5.5], sd=1), curve(lambda m: np.full(5, formula(m)))
    options = {"seed": 1, "starts": 2, "workers": 1} | options
    return cohorts.fit(Line(), observed, {"a": (0, 10)}, analysis=level, **options)


def fail_once(monkeypatch, owner, name, call):
    function, calls = getattr(owner, name), iter(range(1000))

    def failing(*arguments):
        if next(calls) == call:
            raise np.linalg.LinAlgError("SVD did not converge")
        return function(*arguments)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("name", ["scouted", "leg"])
def test_a_start(name, monkeypatch):
    fail_once(monkeypatch, steps.search, name, 0)
    with pytest.warns(CohortsWarning, match=r"without start [01], which failed.*SVD"):
        assert fit().upper.item() == approx(5 + HALF, abs=1e-3)


def test_a_start_that_finds_no_values_at_which_the_model_works():
    def narrow(model):
        return 5 + 1e4 * (model.a - 1.5) if abs(model.a - 1.5) < 1e-3 else 1 / 0

    with pytest.warns(CohortsWarning) as told:
        assert fit(narrow).standard_error.item() == approx(1e-4 / 5**0.5, rel=1e-3)
    assert any("In start 1: ZeroDivisionError" in str(x.message) for x in told)


def test_a_point_of_a_profile():
    def with_a_hole(model):
        return 1 / 0 if 5.1 < model.a < 5.25 else model.a

    with pytest.warns(CohortsWarning, match=r"profile of a at 5\.[12]\d*, which is left out"):
        result = fit(with_a_hole, intervals="profile")
    assert [result.lower.item(), result.upper.item()] == approx([5 - HALF, 5 + HALF], abs=1e-3)


def test_a_side_of_a_profile(monkeypatch):
    fail_once(monkeypatch, steps.intervals, "profiled", 0)
    with pytest.warns(CohortsWarning, match="profile of a"):
        result = fit(intervals="profile")
    assert (result.lower.isnull(), result.upper.item()) == (True, approx(5 + HALF, abs=1e-3))


def test_a_draw_of_a_bootstrap(monkeypatch):
    fail_once(monkeypatch, steps.intervals, "refitted", 7)
    with pytest.warns(CohortsWarning, match="without bootstrap draw 7, which failed"):
        result = fit(intervals="bootstrap", draws=100)
    assert result.sizes["draw"] == 99
    assert result.upper.item() == approx(5 + HALF, abs=0.35)
