"""Features in pairs. Each works, or is refused in a sentence."""

import numpy as np
import pandas as pd
import pytest

import cohorts
from tests.continuous import Blowfly
from tests.engines.test_cohort_categories import Migrant, Sexed
from tests.engines.test_moving_fisheries import Angled
from tests.evolving import RickerStages
from tests.examples import Bertalanffy, Soay, Stock

DAYS = np.arange(8 * 30 + 1) / 30
DAILY = {"death_rate": pd.Series(0.9 + 0.3 * np.sin(3 * DAYS), DAYS)}


def pike(run):
    return run.abundance.sel(species="pike")


@pytest.mark.parametrize(
    ("model", "name", "of", "options"),
    [
        (
            Migrant(river_length=60),
            "river_length",
            "mean_length",
            {"method": cohorts.MovingCohorts(merge_width=2)},
        ),
        (Sexed(harvest_mortality=0.3), "harvest_mortality", "catch_number", {"forcing": DAILY}),
        (Angled(harvest_quota=0.01), "pike_eggs", pike, {}),
        (RickerStages(), "eggs", "abundance", {}),
    ],
)
def test_a_fit_recovers_a_parameter(model, name, of, options):
    run, truth = cohorts.simulate(model, 6, **options), model.parameters[name]
    series = (of(run) if callable(of) else run[of])[1:] * np.exp([1e-4, -1e-4] * 3)
    guess, bounds = model.replace(**{name: 1.1 * truth}), {name: (truth / 2, 2 * truth)}
    fit = cohorts.fit(guess, cohorts.Observed(series, of), bounds, starts=1, seed=1, **options)
    assert fit.estimate.item() == pytest.approx(truth, rel=0.01)


def test_daily_forcing_and_fishing_keep_the_sexes_apart():
    year = cohorts.simulate(Sexed(harvest_mortality=0.2), 1, forcing=DAILY).isel(time=1)
    deaths = np.trapezoid(DAILY["death_rate"].loc[:1], dx=1 / 30)
    assert year.abundance_by_sex.values == pytest.approx(np.array([4, 6]) * np.exp(-deaths - 0.2))


@pytest.mark.slow
def test_the_greatest_quota_is_a_fold_at_the_msy():
    """With the rate h the yield is 1000 h (0.75 / (0.5 + h / 2) - 1), at most 1000 (√1.5 - 1)²."""
    curve = cohorts.continuation(Stock(), {"harvest_quota": (10, 100)})
    fold = curve.harvest_quota[curve.bifurcation == "fold"]
    assert fold.item() == pytest.approx(1000 * (np.sqrt(1.5) - 1) ** 2)


@pytest.mark.slow
def test_reference_points_with_continuous_births():
    """Flies are fished from age 1, and the adults are ln R0 of an empty lake."""
    with pytest.warns(cohorts.CohortsWarning, match="per recruit has no peak"):
        points = cohorts.reference_points(Blowfly())
    f = points.harvest_mortality.values
    adults = np.maximum(np.log(8 / (0.5 + f)) - 1 - f, 0)
    assert points.equilibrium_yield.values == pytest.approx(f * adults * np.exp(0.5 + f), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: cohorts.ltre(Soay(harvest_quota=1), Soay()),
            "harvest_quota takes a greater share",
        ),
        (lambda: cohorts.projection_matrices(Bertalanffy()), "as_projection"),
        (lambda: cohorts.as_projection(Sexed()), "without categories"),
        (lambda: cohorts.reference_points(cohorts.MatrixModel(matrix=[[2]])), "tell them apart"),
        (lambda: cohorts.simulate(Sexed(), 8, forcing=DAILY, until_settled=True), "varies"),
    ],
)
def test_what_does_not_go_together_is_refused(call, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        call()
