"""The Escalator Boxcar Train, against closed forms and a published growth rate."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import cohorts
from cohorts import Cohorts, MovingCohorts, State
from tests.examples import Daphnia
from tests.food_chain import DAILY_COHORTS, FoodChain


def test_daphnia_converges_to_its_closed_form_at_second_order():
    length = (0.1 * 1.1 * 2.1 / (2 * 0.75)) ** (1 / 3)
    resource = length / (1 - length)
    births = 0.75 * 0.5 * resource * (1 - resource / 3)
    errors = []
    for count in (4, 8, 16):
        model = Daphnia(extinction_density=1e-9)
        end = cohorts.simulate(model, 220, method=MovingCohorts(cohorts_per_year=count)).isel(
            time=-1
        )
        found = [end.resource, end.births, end.abundance + end.young_of_year]
        errors.append(np.array(found) / [resource, births, births / 0.1] - 1)
    assert np.abs(errors[-1]).max() < 2e-5
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.15)


class Medfly(cohorts.CohortModel):
    """de Roos (2008), Ecology Letters 11. Its year is a day."""

    days = cohorts.individual_state(unit="d")

    def start(self):
        return State(Cohorts(number=np.ones(12), days=np.arange(12.0)))

    def newborn(self):
        return 0

    def growth(self, fly, lake):
        return 1

    def mortality(self, fly, lake):
        return 0.00095 * np.exp(0.0581 * fly.days)

    def birth_rate(self, fly, lake):
        return 47 * np.exp(-0.04 * (fly.days - 11)) if fly.days > 11 else 0


def test_the_medfly_grows_at_its_published_rate():
    """The start still shows in the sixth decimal after 300 days."""
    rates = []
    for count in (5, 10):
        run = cohorts.simulate(Medfly(), 500, method=MovingCohorts(cohorts_per_year=count))
        rates.append(np.log(run.births[-1] / run.births[-51]).item() / 50)
    errors = np.array(rates) - 0.41905662
    assert abs(errors[1]) < 2e-5
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


class Linear(cohorts.CohortModel):
    """Its number and its biomass obey closed equations, which a mean state solves exactly."""

    births_each: float = cohorts.parameter(0.7)
    death_rate: float = cohorts.parameter(0.5)
    gain: float = cohorts.parameter(0.2)
    spread: float = cohorts.parameter(0)
    pulse: float = cohorts.parameter(0)

    mass = cohorts.individual_state(above=0)

    def start(self):
        return State(Cohorts(number=[10], mass=[5]))

    def newborn(self):
        return cohorts.LogNormal(2, self.spread)

    def growth(self, fish, lake):
        return self.gain * fish.mass

    def mortality(self, fish, lake):
        return self.death_rate

    def birth_rate(self, fish, lake):
        return self.births_each

    def fecundity(self, fish, lake):
        return self.pulse


@given(
    births=st.floats(0, 2, allow_subnormal=False),  # which have too few digits to compare
    deaths=st.floats(0, 2),
    gain=st.floats(-1, 1),
    spread=st.sampled_from([0, 0.5]),
    count=st.integers(8, 30),
)
def test_number_and_biomass_are_conserved_however_births_are_gathered(
    births, deaths, gain, spread, count
):
    model = Linear(births_each=births, death_rate=deaths, gain=gain, spread=spread)
    method = MovingCohorts(cohorts_per_year=count, offspring_nodes=3)
    run = cohorts.simulate(model, 2, method=method, rtol=1e-10, samples_per_year=7)
    flows = np.array([[births - deaths, 0, 0], [2 * births, gain - deaths, 0], [births, 0, 0]])
    number, biomass, born = np.transpose([expm(flows * t) @ [10, 50, 0] for t in run.time.values])
    assert run.number.sum("cohort").values == pytest.approx(number, rel=1e-8)
    assert (run.number * run.mass).sum("cohort").values == pytest.approx(biomass, rel=1e-8)
    assert run.births.values[7::7] == pytest.approx(np.diff(born[::7]), rel=1e-8, abs=1e-12)


def test_a_pulse_and_a_flow_add_up_and_ages_count_from_birth():
    run = cohorts.simulate(Linear(pulse=3), 2)
    alive, flow = 10 * np.exp(0.2), 10 * 0.7 * np.expm1(0.2) / 0.2
    assert np.isnan(run.births[0])
    assert run.births[1] == pytest.approx(flow + 3 * alive)
    assert run.abundance[1] == pytest.approx(10 * np.exp(-0.5))
    assert run.recruits[2] == pytest.approx(run.young_of_year[1] * np.exp(-0.5))
    classes = cohorts.by_birth_year(run).number
    assert classes.sel(birth_year=0, age=1) == pytest.approx(alive - 10 * np.exp(-0.5))


def test_going_on_and_sampling_change_nothing(tmp_path):
    whole = cohorts.simulate(Daphnia(), 8)
    cohorts.save(cohorts.simulate(Daphnia(), 5, samples_per_year=3), tmp_path / "first.nc")
    rest = cohorts.simulate(Daphnia(), 3, initial=cohorts.load(tmp_path / "first.nc"))
    xr.testing.assert_equal(rest, whole.sel(time=slice(5, None)))


@pytest.mark.slow
def test_whole_individuals_follow_a_birth_and_death_process():
    """Its mean and variance are Kendall's (1948)."""
    method = cohorts.Individuals(volume=1, draws_per_season=30)
    runs = [cohorts.simulate(Linear(), 1, method=method, seed=seed) for seed in range(150)]
    totals = np.array([run.number[-1].sum() for run in runs])
    mean, variance = 10 * np.exp(0.2), 10 * (1.2 / 0.2) * np.exp(0.2) * np.expm1(0.2)
    assert (totals % 1 == 0).all()
    assert totals.mean() == pytest.approx(mean, abs=3 * np.sqrt(variance / 150))
    assert totals.var() == pytest.approx(variance, rel=3 * np.sqrt(2 / 150))


@pytest.mark.filterwarnings("ignore:The result is coarse")
def test_negative_births_are_warned_of():
    with pytest.warns(cohorts.CohortsWarning, match="birth_rate is -1"):
        cohorts.simulate(Linear(births_each=-1), 1)


def test_the_numerical_error_sees_the_gathering_of_births():
    errors = cohorts.numerical_error(Daphnia(), 30, method=MovingCohorts(cohorts_per_year=2))
    assert 1e-4 < errors.late_error.sel(summary="abundance") < 1e-2


def test_what_continuous_births_rule_out_is_refused():
    with pytest.raises(cohorts.ParameterError, match="births are continuous"):
        cohorts.as_projection(Daphnia())
    with pytest.raises(cohorts.SimulationError, match=r"more than 100 cohorts.*into fewer"):
        cohorts.simulate(Daphnia(), 10, method=MovingCohorts(max_cohorts=100))


def test_the_food_chain_has_the_numbers_of_pspmanalysis():
    """Version 0.3.9 of that package at day 1,000, also with a new cohort every day."""
    end = cohorts.simulate(FoodChain(), 100, method=DAILY_COHORTS).isel(time=-1)
    assert [end.resource, end.predators] == pytest.approx([1.364701e-4, 1.391253e-4], rel=1e-5)
