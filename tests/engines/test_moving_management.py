"""Forcing, harvest and events in cohort models, against closed forms."""

from functools import cached_property

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import Cohorts, State
from cohorts.models import Perch
from tests.examples import Bertalanffy, Daphnia, Lake


def test_the_value_at_t_drives_the_year_from_t():
    rates, seasons, eggs = [0.9, 0.1, 0.5], [1, 2, 0.5], [0, 1e-5, 3e-5]
    forcing = {"death_rate": rates, "season_length": seasons, "eggs": eggs}
    run = cohorts.simulate(Bertalanffy(), 3, forcing=forcing, rtol=1e-10, samples_per_year=2)
    number = 5 * np.exp(-np.cumsum(np.multiply(rates, seasons)))
    length = 100 - 90 * np.exp(-0.4 * np.cumsum(seasons))
    assert run.number[2::2, 0].values == pytest.approx(number, rel=1e-8)
    assert run.length[2::2, 0].values == pytest.approx(length, rel=1e-8)
    assert run.fecundity[2::2, 0].values == pytest.approx(eggs * length**3, rel=1e-8)
    assert run.mortality[:, 0].values.tolist() == [0.9, 0.9, 0.1, 0.1, 0.5, 0.5, 0.5]


class Fixed(Bertalanffy):
    line: tuple[float, float] = cohorts.parameter((0.5, 0.0))

    @cached_property
    def doubled(self):
        return 2 * float(self.death_rate)

    def mortality(self, fish, lake):
        return self.doubled + self.line[0]


@pytest.mark.parametrize(
    ("forcing", "hazard"),
    [({"death_rate": [0.1, 0.1, 0.3]}, 2.5), ({"line": [[0, 0], [0, 0], [1, 0]]}, 6.4)],
)
@pytest.mark.parametrize("compiled", [True, False])
def test_forcing_reaches_what_is_worked_out_from_a_parameter(forcing, hazard, compiled):
    method = cohorts.MovingCohorts(compiled=compiled)
    run = cohorts.simulate(Fixed(), 3, forcing=forcing, method=method)
    assert run.number[-1, 0] == pytest.approx(5 * np.exp(-hazard))


def test_forced_perch_is_a_chain_of_one_year_runs():
    series = {"resource_capacity": [100, 80, 130, 90], "birth_mass_cv": [0, 0.1, 0, 0]}
    model, chain = Perch.preset("four_year"), None
    for capacity, cv in zip(*series.values(), strict=True):
        year = model.replace(resource_capacity=capacity, birth_mass_cv=cv)
        chain = cohorts.simulate(year, 1, initial=chain)
    end = cohorts.simulate(model, 4, forcing=series).isel(time=-1).dropna("cohort")
    xr.testing.assert_equal(end.number, chain.number[-1].dropna("cohort"))


@given(
    rate=st.floats(0, 1),
    smallest=st.floats(0, 70),
    width=st.floats(1, 60),
    method=st.sampled_from([None, cohorts.Individuals(volume=1000)]),
)
def test_numbers_removed_are_numbers_landed(rate, smallest, width, method):
    fishery = {
        "harvest_rate": rate,
        "harvest_min_size": smallest,
        "harvest_max_size": smallest + width,
    }
    run = cohorts.simulate(Bertalanffy(death_rate=0, **fishery), 6, method=method, seed=0)
    everyone = run.number.sum("cohort").values
    removed = everyone[:-1] + run.births.values[1:] - everyone[1:]
    assert run.catch_number.values[1:] == pytest.approx(removed, abs=1e-10)
    legal = (
        (run.birth_year < run.time) & (run.length >= smallest) & (run.length <= smallest + width)
    )
    stock = run.number.where(legal).sum("cohort").values[:-1]
    noise = 5 * np.sqrt(stock.max() * rate * (1 - rate) / 1000) + 1e-3 if method else 0
    assert removed == pytest.approx(rate * stock, abs=noise + 1e-10)


class Angled(Lake):
    def selectivity(self, fish):
        return fish.length / 50 if fish.species == "pike" else 0


def test_a_curve_for_one_species_and_the_catch_in_mass():
    run = cohorts.simulate(Angled(harvest_rate=0.5), 3, samples_per_year=2)
    assert run.catch_number[2].values == pytest.approx([0, 0.05 * 0.5 * 15 / 50])
    assert run.catch_biomass[2, 1] == pytest.approx(run.catch_number[2, 1] * 0.01 * 15**3)
    assert run.catch_number[[0, 1, 3]].isnull().all()
    rest = cohorts.simulate(
        Angled(harvest_rate=0.5), 1, initial=run.sel(time=2), samples_per_year=2
    )
    xr.testing.assert_equal(rest, run.sel(time=slice(2, None)))
    with pytest.raises(cohorts.SimulationError, match="In year 0: selectivity must be from 0 to 1"):
        start = Lake().start().replace({"pike": Cohorts(number=[1], length=60)})
        cohorts.simulate(Angled(harvest_rate=0.5), 1, initial=start)


@pytest.mark.slow
def test_a_fished_equilibrium_and_its_projection_agree():
    model = Perch.preset("fixed_point", harvest_rate=0.1)
    steady = cohorts.equilibrium(model)
    assert steady.catch_number == pytest.approx(0.1 * steady.abundance)
    life = cohorts.demography(cohorts.as_projection(model, 50, initial=steady))
    assert life.population_growth_rate == pytest.approx(1, abs=0.01)


class Stocked(Bertalanffy):
    def event(self, state, year):
        fish = state.cohorts
        if year == 1:
            fish = fish.replace(number=fish.number / 4)
        if year == 2:
            fish += Cohorts(number=np.full(30, 0.5), length=np.arange(30.0) + 20, age=5)
        return state.replace(fish)


def test_a_winter_kill_and_a_stocking_show_at_the_next_census():
    run, plain = (cohorts.simulate(model(), 4, rtol=1e-10) for model in (Stocked, Bertalanffy))
    assert run.abundance.values[:4] == pytest.approx(
        plain.abundance.values[:4] / [1, 1, 4, 4] + [0, 0, 0, 15]
    )
    assert run.births.values[:4] == pytest.approx(plain.births.values[:4] / [1, 1, 1, 4])
    assert run.birth_year[3, :31].values.tolist() == [-2] * 30 + [0]
    assert run.fecundity[3, 30] == pytest.approx(plain.fecundity[3, 0])
    assert run.fecundity[3, :30].isnull().all()
    random = cohorts.simulate(Stocked(), 4, method=cohorts.Individuals(volume=10), seed=3)
    assert (random.number.fillna(0) * 10).values == pytest.approx(
        (random.number.fillna(0) * 10).round().values
    )


@pytest.mark.parametrize("model", [Lake, Daphnia])
def test_an_event_that_changes_nothing_changes_nothing(model):
    idle = type("Idle", (model,), {"event": lambda self, state, year: state})
    xr.testing.assert_allclose(
        cohorts.simulate(idle(), 4), cohorts.simulate(model(), 4), rtol=1e-13
    )


def test_a_bad_event_keeps_the_years_before():
    class Careless(Bertalanffy):
        def event(self, state, year):
            return state if year < 2 else State(state.cohorts.replace(length=-1))

    with pytest.raises(cohorts.SimulationError, match=r"In year 2: .*length must be > 0") as caught:
        cohorts.simulate(Careless(), 5)
    assert caught.value.partial.time[-1] == 2
