import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

import cohorts
from tests.data_files import data_file

ROOT = Path(__file__).parents[1]
SCRIPT = ROOT / "scenarios" / "census_growth_rate.py"

ICEPLANT_LIMITS = (-7.256185, 3.978739)


@pytest.fixture(scope="module")
def script():
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def test_the_true_growth_rate_is_recovered_from_a_large_census(script):
    z, width = np.linspace(-4, 6, 200, retstep=True)
    growth = norm.pdf(z[:, None], 0.5 + 0.75 * z, 0.45)
    young = 0.05 * expit(-2 + 1.5 * z) * np.exp(1 + 0.8 * z)
    kernel = growth * expit(0.4 + 0.7 * z) + norm.pdf(z[:, None], -0.5, 0.5) * young
    true = np.linalg.eigvals(width * kernel).real.max()
    census = cohorts.read_census(script.simulated(50_000), sizes="log")
    assert script.fitted(census, (-4, 6))[1] == pytest.approx(true, abs=0.008)  # 3 standard errors


@pytest.mark.filterwarnings("ignore:.*repeats an earlier row")
def test_an_individuals_rows_are_resampled_together(script):
    """So repeating every row leaves the spread as it was, and does not shrink it."""
    table = script.simulated(300).rename_axis("id").reset_index()
    censuses = [cohorts.read_census(table.loc[table.index.repeat(n)], sizes="log") for n in (1, 2)]
    once, twice = (list(script.bootstrap(census, (-3, 5), 2)) for census in censuses)
    np.testing.assert_allclose(once, twice, atol=1e-3)
    assert abs(once[0] - once[1]) > 3e-3


def test_too_small_a_census_is_refused(script):
    with pytest.raises(ValueError, match="Too few"):
        script.fitted(cohorts.read_census(script.simulated(4), sizes="log"), (-3, 5))


@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")  # about the edges
@pytest.mark.parametrize(
    ("name", "survived", "died", "recruits"),
    [("iceplant_ex.csv", 233, 43, 12), ("dataIPMpackHypericumCov.csv", 318, 188, 255)],
)
def test_real_censuses_are_read_in_full(
    script, monkeypatch, tmp_path, capsys, name, survived, died, recruits
):
    """The counts are those that their sources give."""
    census = data_file(f"census/{name}").resolve()
    monkeypatch.chdir(tmp_path)
    script.main(census, 2)
    out = capsys.readouterr().out
    for fate, count in {"survived": survived, "died": died, "recruit": recruits}.items():
        assert f"'{fate}': {count}" in out
    assert ("Do not trust it" in out) == ("Hypericum" in name)  # whose newcomers include adults
    assert ("Growth rate 0.9759" in out) == ("iceplant" in name)
    assert "nan" not in out
    assert "SIMULATED" not in out


@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")
def test_the_ice_plant_has_the_rates_that_ipmr_prints(script):
    """The first case study of the R package ipmr, on the data of Bogdan et al. (2021)."""
    census = cohorts.read_census(data_file("fitting/iceplant_census.csv"))
    life = cohorts.demography(script.fitted(census, ICEPLANT_LIMITS)[0])
    assert life.population_growth_rate == pytest.approx(0.9759257, abs=5e-5)
    assert life.net_reproductive_rate == pytest.approx(0.5079748, abs=5e-4)
    assert life.generation_time_r0 == pytest.approx(27.79469, abs=0.02)


@pytest.mark.slow
def test_the_ice_plants_interval_is_that_of_a_separate_bootstrap(script):
    census = cohorts.read_census(data_file("fitting/iceplant_census.csv"))
    rates = list(script.bootstrap(census, ICEPLANT_LIMITS, 1000))
    np.testing.assert_allclose(np.quantile(rates, [0.025, 0.975]), [0.932, 1.020], atol=0.006)
