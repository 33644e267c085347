"""A file of each further kind of result. They must never be written again."""

import numpy as np
import pytest

import cohorts
from tests.engines.test_cohort_categories import Sexed
from tests.io.test_netcdf import FORMATS

# The matrix has survival [[0, 0], [0.5, 0]] and fertility [[1, 4], [0, 0]], so λ is 2 and -1.
CASES = {
    "life_table": (lambda x: x.life_expectancy, 1.5),
    "transients": (lambda x: x.damping_ratio, 2),
    "ltre": (lambda x: x.kernel_contribution.sum(), 2 - 1),  # against half and a quarter of those
    "extinction_risk": (lambda x: x.risk, [0, 1, 1]),  # 1,000 are halved at least, to under 600
    "reference_points": (lambda x: x.stock[0], 1000 * (0.75 / 0.5 - 1)),
    "continuation": (lambda x: x.eggs[x.bifurcation == "invasion"][0], 0.5 * np.e),
    "invasion_fitness": (lambda x: x.fitness, np.log([1, 2 - np.exp(-2)])),  # twice the eggs
    "fit": (lambda x: x.estimate, [1000]),  # the errors cancel
    "categories_quota": (lambda x: x.catch_number[1], 1),
}


@pytest.mark.parametrize("kind", CASES)
def test_format_1_keeps_each_kind_of_result(kind):
    read, expected = CASES[kind]
    stored = cohorts.load(FORMATS / f"1_{kind}.nc")
    assert read(stored).values == pytest.approx(expected, rel=1e-5, abs=1e-8)
    assert cohorts.plots.overview(stored)


def test_format_1_keeps_a_strategy(tmp_path):
    """The effort e maximises e s / (1 - s), with the survival s = exp(-1 - e²)."""
    stored = cohorts.load(FORMATS / "1_evolution.nc")
    effort = stored.effort.item()
    assert 2 * effort**2 == pytest.approx(1 - np.exp(-1 - effort**2), rel=1e-4)
    assert cohorts.plots.overview(stored)
    cohorts.save(stored, tmp_path / "strategies.csv")
    assert "continuously stable" in (tmp_path / "strategies.csv").read_text()


def test_format_1_goes_on_from_categories():
    """A quota took a tenth of 4 females and 6 males, whose mean mortality was then 1."""
    stored = cohorts.load(FORMATS / "1_categories_quota.nc")
    run = cohorts.simulate(Sexed(), 1, initial=stored, forcing={})
    parents = run.isel(time=-1, cohort=[0, 1])
    assert parents.sex.values.tolist() == ["female", "male"]
    assert parents.number.values == pytest.approx(np.array([3.6, 5.4]) * np.exp(-1 - 0.9))
