"""Forcing and replicates within the compiled cycle, against years that Python takes one by one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import uniform

import cohorts
from cohorts import simulate
from cohorts.core.replicates import PlainReplicates
from cohorts.engines import registry
from cohorts.studies.replicates.batches import Chance, Work
from cohorts.studies.requests import checked_run


class Roach(cohorts.CohortModel):
    deaths = cohorts.parameter(0.5)
    eggs = cohorts.parameter(3.0)
    egg_length = cohorts.parameter(1.0)
    length = cohorts.individual_state()

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[20 * self.eggs], length=[2], age=[1]))

    def newborn(self):
        return self.egg_length

    def growth(self, fish, lake):
        return 1.0

    def mortality(self, fish, lake):
        return self.deaths**1.5

    def fecundity(self, fish, lake):
        return self.eggs / (1 + lake.total(lambda other: 1) / 100)

    @cohorts.output(unit="g")
    def mass(self, fish):
        return fish.length**3

    @cohorts.summary
    def dying(self, lake):
        return self.deaths * lake.total(lambda fish: fish.length > 1.8)


class Stocked(Roach):
    def event(self, state, year):
        return state.replace(state.cohorts.replace(number=state.cohorts.number + self.eggs))


class Pair(Roach):
    species = ("roach", "rudd")

    def start(self):
        fish = cohorts.Cohorts(number=[20], length=[2], age=[1])
        return cohorts.State({"roach": fish, "rudd": fish + fish.replace(length=[3])})


class Algae(cohorts.BiomassModel):
    deaths = cohorts.parameter(0.5)
    algae = cohorts.environment()

    def start(self):
        return cohorts.State(algae=5)

    def renewal(self, lake):
        return lake.algae * (2 - self.deaths - lake.algae / 10)


DEATHS = {"deaths": uniform(0.3, 0.5)}
SEASONAL = {"eggs": pd.Series({0: 2.0, 1.5: 4.0, 5: 3.0})}


def test_forced_constants_give_the_closed_form():
    deaths = np.array([0.1, 0.9, 0.4, 0.2])
    run = simulate(Roach(), 4, forcing={"deaths": deaths})
    np.testing.assert_allclose(run.number[1:, 0], 60 * np.exp(-np.cumsum(deaths**1.5)), 1e-9)


def test_a_forced_newborn_is_followed_too():
    run = simulate(Roach(), 3, forcing={"egg_length": [1.0, 1.2, 1.4]})
    np.testing.assert_allclose(run.length[-1, 1:4], [3, 2.2, 1.4])


@pytest.mark.parametrize(
    ("model", "forcing"),
    [
        (Roach(), DEATHS | {"eggs": uniform(2, 2)}),
        (Roach(), {"egg_length": uniform(0.5, 1)}),
        (Roach(), DEATHS | SEASONAL),
        (Roach(), DEATHS | {"harvest_quota": uniform(5, 20)}),
        (Stocked(), {"eggs": uniform(2, 2)}),
        (Pair(harvest_mortality=0.2), DEATHS),
        (Algae(harvest_quota=1), DEATHS),
    ],
    ids=["constants", "newborn", "seasonal", "quota", "event", "species", "biomass"],
)
def test_the_engines_replicates_are_plain_runs_also_when_paused_and_copied(model, forcing):
    request, checked = checked_run(model, 5, None, None, None, 2, forcing, seed=1)
    chance = Chance(model, request, checked, True)
    first = simulate(model, 5, forcing=forcing, seed=1, replicates=1, samples_per_year=2)
    shapes = {name: x.shape[2:] for name, x in first.items() if name not in forcing}
    ours, plain = (Work(chance, shapes, sound=sound).engine for sound in (0, None))
    assert not isinstance(ours, PlainReplicates)
    assert registry.offers(model, "replicates")
    for engine in (ours, plain):
        engine.begin(chance.drawn(range(4)))
        engine.advance(2)
        engine.copy(np.array([3, 1, 1, 0]))
        engine.advance(5)
        assert not engine.failures
    for name in shapes:
        np.testing.assert_allclose(ours.series()[name], plain.series()[name], 1e-12, err_msg=name)


def test_replicates_go_on_from_a_fished_run():
    model = Roach(harvest_mortality=0.2)
    options = {"initial": simulate(model, 2), "forcing": DEATHS, "seed": 1}
    runs, plain = simulate(model, 3, replicates=3, **options), simulate(model, 3, **options)
    xr.testing.assert_equal(runs.sel(replicate=0, drop=True), plain[list(runs)])
    assert (runs.catch_number[:, 0] == plain.catch_number[0]).all()


def test_a_failure_names_its_replicate_and_year():
    class Fragile(Roach):
        def fecundity(self, fish, lake):
            return np.sqrt(0.79 - self.deaths)

    drawn = simulate(Roach(), 5, forcing=DEATHS, seed=1, replicates=30).deaths[:, :-1]
    replicate, year = np.argwhere(drawn.values > 0.79)[0]
    with pytest.raises(cohorts.SimulationError, match=f"Replicate {replicate} .* year {year}"):
        simulate(Fragile(), 5, forcing=DEATHS, seed=1, replicates=30)


def test_a_model_that_is_traced_again_each_year_gets_each_replicates_own_values():
    class Tabulated(Roach):
        def mortality(self, fish, lake):
            return float(uniform.cdf(self.deaths))

    years = cohorts.Resampled({"deaths": [0.2, 0.7]})
    runs = simulate(Tabulated(), 1, forcing=years, replicates=24, seed=1)
    np.testing.assert_allclose(runs.abundance[:, 1], 60 * np.exp(-runs.deaths[:, 0]), 1e-9)


def test_forcing_that_adds_a_cause_of_death_is_refused():
    class Frosty(Roach):
        def mortality(self, fish, lake):
            return {f"cause {k}": 0.1 for k in range(int(float(str(self.eggs))))}

    with pytest.raises(cohorts.SimulationError, match="changes the parts of an output"):
        simulate(Frosty(), 2, forcing={"eggs": [1, 2]})
