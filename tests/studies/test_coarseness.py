"""Too few cohorts are warned of where they change the answer, and only there."""

import math
import re

import numpy as np
import pytest
from scipy.stats import norm

import cohorts
from cohorts import Cohorts, CohortsWarning, MovingCohorts, Normal, State, parameter
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.models import Perch, PikeCannibalism
from tests.examples import Daphnia
from tests.zoo import Continuous

MOTHERS, SIZES = np.arange(1.0, 21), np.linspace(50, 150, 20)


class Broods(cohorts.CohortModel):
    """Twenty mothers have young of a tenth of their length. Those under 12 are at risk."""

    risk = parameter(2.4)
    length = cohorts.individual_state(above=0)

    def start(self):
        return State(Cohorts(number=MOTHERS, length=SIZES, age=range(21, 1, -1)))

    def newborn(self, mother):
        return mother.length / 10

    def growth(self, fish, lake):
        return 0

    def mortality(self, fish, lake):
        return self.risk * (fish.length < 12)

    def fecundity(self, fish, lake):
        return 1.0 * (fish.length > 40)


class Spread(Broods):
    sd = parameter(0.5)

    def newborn(self):
        return Normal(12.1, self.sd)


class Sprayed(cohorts.CohortModel):
    """Medflies whose young are sprayed once a season. By the renewal equation, r = 0.00561."""

    season_length = parameter(11.6, unit="d")
    spray = parameter(20.0)
    days = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[1], days=[12]))

    def newborn(self):
        return 0

    def growth(self, fly, lake):
        return 1

    def mortality(self, fly, lake):
        sprayed = self.spray * np.exp(-2 * lake.day) * (fly.days < 11)
        return 0.00095 * np.exp(0.0581 * fly.days) + sprayed

    def birth_rate(self, fly, lake):
        return 47 * np.exp(-0.04 * (fly.days - 11)) * (fly.days >= 11)


def warned(model, years, naming, **options):
    """The run, and the error that its warning gives."""
    with pytest.warns(CohortsWarning, match=f"coarse.*{naming}") as seen:
        run = cohorts.simulate(model, years, **options)
    assert len(seen) == 1
    return run, float(re.search(r"([\d.]+)%", str(seen[0].message))[1]) / 100


def test_broods_at_a_threshold_need_a_node_each():
    by_hand = MOTHERS @ np.exp(-2.4 * (SIZES < 120))
    run, error = warned(Broods(), 2, "raise offspring_nodes")
    assert error == pytest.approx(abs(by_hand / run.recruits[-1].item() - 1), rel=0.5)
    enough = cohorts.simulate(Broods(), 2, method=MovingCohorts(offspring_nodes=20))
    assert enough.recruits[-1] == pytest.approx(by_hand)


@pytest.mark.parametrize("sd", [0.5, 2.5], ids=["more nodes", "more would be negative"])
def test_a_distribution_of_newborn_at_a_threshold(sd):
    run, error = warned(Spread(sd=sd), 2, "raise offspring_nodes")
    by_hand = MOTHERS.sum() * (1 + math.expm1(-2.4) * norm.cdf(12, 12.1, sd))
    assert 0.4 < error / abs(by_hand / run.recruits[-1].item() - 1) < 2.5


def test_a_threshold_that_few_newborn_reach_is_no_cause_for_alarm():
    run = cohorts.simulate(Spread(sd=0.02), 2)
    assert run.recruits[-1] == pytest.approx(MOTHERS.sum(), rel=1e-3)


def test_a_threshold_that_the_young_meet_years_later():
    class Maturing(Spread):
        def growth(self, fish, lake):
            return 7

        def mortality(self, fish, lake):
            return 0.7

        def fecundity(self, fish, lake):
            return 3.0 * (fish.length > 40)

    warned(Maturing(), 20, "raise offspring_nodes")


def test_a_growth_rate_of_the_wrong_sign():
    run, error = warned(Sprayed(), 30, "raise cohorts_per_year")
    rate = math.log(run.abundance[-1] / run.abundance[-6]) / 5
    assert rate < 0
    assert 0.5 < error / (0.00561 * 11.6 - rate) < 2


def test_a_population_that_multiplies_in_a_year_need_not_be_coarse():
    numbers = cohorts.simulate(Sprayed(spray=0), 25).abundance.values
    assert math.log(numbers[-1] / numbers[-11]) / 116 == pytest.approx(0.419057, rel=0.01)


def test_a_cohort_that_is_open_for_longer_than_a_life():
    warned(Daphnia(season_length=300), 4, "raise cohorts_per_year")


def test_an_ipm_with_few_nodes_and_wide_bins():
    method = MovingCohorts(growth_nodes=2, offspring_nodes=3, merge_width=8)
    warned(PikeCannibalism(), 50, "raise growth_nodes.*lower merge_width", method=method)


def test_cohorts_that_merge_across_a_threshold():
    class Merged(Broods):
        def newborn(self):
            return 20

        def mortality(self, fish, lake):
            return self.risk * (fish.length > 120)

    warned(Merged(risk=0.5), 3, "lower merge_width", method=MovingCohorts(merge_width=80))


def test_the_years_are_run_again_with_their_own_forcing():
    risk = {"risk": [0, 0, 0, 0, 0, 0, 0, 0, 0, 2.4]}
    cohorts.simulate(Spread(), 9, forcing=risk, samples_per_year=3)
    warned(Spread(), 10, "at time 10", forcing=risk, samples_per_year=3)


def test_an_event_happens_once_and_its_chance_is_not_taken_for_an_error():
    years, random = [], np.random.default_rng(1)

    class Stocked(Daphnia):
        def event(self, state, year):
            years.append(year)
            return State(state.cohorts, **dict.fromkeys(state.environment, random.uniform(1, 3)))

    cohorts.simulate(Stocked(), 6)
    assert years == list(range(6))


def test_a_sweep_checks_every_point_once_one_is_coarse():
    with pytest.warns(CohortsWarning, match="2 of 3 points"):
        grid = cohorts.sweep(Spread(), {"risk": [2.4, 0.0, 2.0]}, years=2, workers=1)
    assert ["coarse" in x for x in grid.warning.values] == [True, False, True]


def test_numerical_error_gives_the_error_in_place_of_the_warning():
    assert cohorts.numerical_error(Broods(), 2).early_error.sel(summary="recruits") > 0.05


def test_cohorts_that_are_exact_are_not_run_again(monkeypatch):
    monkeypatch.setattr(CohortRun, "another", lambda *_: pytest.fail("It was run again."))
    cohorts.simulate(Perch(), 3)
    cohorts.simulate(Broods(), 2, method=MovingCohorts(offspring_nodes=21))


def test_a_season_that_is_no_year_is_told_in_its_own_unit():
    class Brief(Continuous, yearly=False):
        season_length = cohorts.parameter(2.5, unit="d")

    with pytest.warns(cohorts.CohortsWarning, match=r"in one season, at 2\.5 \(d\)"):
        cohorts.simulate(Brief(), 1, method=cohorts.MovingCohorts(cohorts_per_year=1))
