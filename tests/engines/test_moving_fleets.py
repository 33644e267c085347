"""Fleets in cohort models: what each lands, releases and kills, and the F that lands a quota."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import cohorts
from cohorts import Cohorts, Fleet, State
from cohorts.core.run import Request
from cohorts.engines.moving.cohort_run import CohortRun
from tests import zoo

PLAIN = cohorts.MovingCohorts(compiled=False)
STOCK = State(Cohorts(number=[300, 600, 1000], length=[3, 1.5, 0.5], age=[3, 2, 1]))


class Walleye(cohorts.CohortModel):
    """Von Bertalanffy's growth, with anglers and nets."""

    angling = cohorts.parameter(0.3)
    netting = cohorts.parameter(0.2)
    eggs = cohorts.parameter(0.0)
    length = cohorts.individual_state(unit="cm")
    anglers = Fleet(
        mortality="angling", selectivity="hooked", retention="legal", release_mortality=0.5
    )
    nets = Fleet(mortality="netting", selectivity="mature")

    def start(self):
        return State(Cohorts(number=[50, 100, 200], length=[60, 45, 20], age=[5, 3, 1]))

    def newborn(self):
        return 0.0

    def growth(self, fish):
        return 0.2 * (100 - fish.length)

    def mortality(self, fish):
        return 0.2

    def fecundity(self, fish):
        return self.eggs * self.mass(fish) * self.mature(fish)

    @cohorts.output(unit="kg")
    def mass(self, fish):
        return 1e-5 * fish.length**3

    def mature(self, fish):
        return fish.length >= 50

    def hooked(self, fish):
        return fish.length >= 25

    def legal(self, fish):
        return fish.length >= 40


class Crowded(Walleye):
    eggs = 10.0
    extinction_density = 1e-5

    def fecundity(self, fish, lake):
        return super().fecundity(fish) / (1 + lake.total(self.mass) / 50)


class Netted(Crowded):
    net_quota = cohorts.parameter(20.0, unit="kg")
    nets = Fleet(quota="net_quota", selectivity="mature")


class Still(cohorts.CohortModel):
    """Nobody grows or breeds, so that Baranov's equation holds. Length is also mass."""

    natural = cohorts.parameter(0.2)
    first, second = cohorts.parameter(0.0), cohorts.parameter(0.0)
    kept, dying = cohorts.parameter(0.2), cohorts.parameter(0.5)
    length = cohorts.individual_state()
    hooks = Fleet(
        mortality="first", selectivity="hooked", retention="legal", release_mortality="dying"
    )
    nets = Fleet(mortality="second", selectivity="meshed")

    def newborn(self):
        return 0.1

    def growth(self, fish):
        return 0.0

    def mortality(self, fish):
        return self.natural / self.season_length

    def fecundity(self, fish):
        return 0.0

    @cohorts.output(unit="kg")
    def mass(self, fish):
        return fish.length

    def hooked(self, fish):
        return 1.0 if fish.length < 2 else 0.5

    def meshed(self, fish):
        return np.interp(fish.length, [0.5, 1.5, 3], [0, 0.5, 1])

    def legal(self, fish):
        return self.kept if fish.length < 1 else 1.0


class Quotas(Still):
    hooks = Fleet(quota="first", selectivity="hooked", retention="legal", release_mortality="dying")
    nets = Fleet(quota="second", selectivity="meshed")


def test_a_year_class_lands_and_releases_what_its_integrals_give():
    run = cohorts.simulate(Walleye(), 45, initial=State(Cohorts(number=1, length=0.0, age=0)))
    assert run.catch_biomass_by_fleet.sum("time").values == pytest.approx(
        [0.436784, 0.223659], 3e-6
    )
    assert run.released_biomass_by_fleet.sum("time").values == pytest.approx([0.073753, 0], 1e-5)
    assert run.mortality_by_fleet[1].values.tolist() == [0.3, 0.2]
    assert run.cause.values.tolist() == ["natural", "anglers", "nets"]
    at_age = cohorts.by_birth_year(run).released_by_size_by_fleet.sel(birth_year=0, fleet="anglers")
    hooked = -5 * np.log(0.75)  # the age at a length of 25
    assert at_age[1] == pytest.approx(0.75 * 0.3 / 0.35 * -np.expm1(-0.35 * (2 - hooked)))
    assert 25 < run.released_size_by_fleet[3, 0, 0] < 40 < run.catch_size_by_fleet[3, 0, 0]


share, rate = st.floats(0, 1), st.floats(0, 8)


@given(first=rate, second=rate, natural=rate, kept=share, dying=share)
def test_the_catch_is_baranovs_and_all_are_accounted_for(first, second, natural, kept, dying):
    model = Still(first=first, second=second, natural=natural, kept=kept, dying=dying)
    run = cohorts.simulate(model.replace(season_length=90), 1, initial=STOCK).isel(time=1)
    number, legal = np.array([300, 600, 1000]), np.array([1, 1, kept])
    hooked, meshed = first * np.array([0.5, 1, 1]), second * np.array([1, 0.5, 0])
    total = np.maximum(natural + hooked * (legal + (1 - legal) * dying) + meshed, 1e-300)
    mean_number = number * -np.expm1(-total) / total
    landed, released = run.catch_by_size_by_fleet.values, run.released_by_size_by_fleet.values
    assert landed == pytest.approx((mean_number * [hooked * legal, meshed]).T, 1e-6, 1e-9)
    assert released[:, 0] == pytest.approx(mean_number * hooked * (1 - legal), 1e-6, 1e-9)
    dead = run.catch_by_size + dying * released.sum(axis=1) + natural * mean_number
    assert (dead + run.number).values == pytest.approx(number, 1e-7)


@pytest.mark.parametrize("method", [None, pytest.param(PLAIN, marks=pytest.mark.slow)])
def test_two_quotas_are_landed_together(method):
    run = cohorts.simulate(Quotas(first=250, second=150), 1, initial=STOCK, method=method)
    year = run.isel(time=1)
    assert year.mortality_by_fleet.values == pytest.approx([0.215234, 0.138545], 4e-6)
    assert year.catch_biomass_by_fleet.values == pytest.approx([250, 150], 1e-6)
    assert year.released_biomass_by_fleet.values == pytest.approx([73.3597, 0], 1e-6)
    assert year.number.values == pytest.approx([192.024, 369.601, 719.542], 3e-6)
    assert year.quota_shortfall == 0


def test_a_quota_that_cannot_be_landed_leaves_the_other_its_own():
    with pytest.warns(cohorts.CohortsWarning, match="quota of nets could not be met in the year 0"):
        run = cohorts.simulate(Quotas(first=100, second=5000), 1, initial=STOCK).isel(time=1)
    assert run.mortality_by_fleet[1] == 10
    assert run.catch_biomass_by_fleet[0] == pytest.approx(100)
    assert run.quota_shortfall == pytest.approx(5000 - run.catch_biomass_by_fleet[1])


def test_an_empty_lake_lands_nothing_and_no_quota_takes_no_effort():
    with pytest.warns(cohorts.CohortsWarning, match="quota of nets"):
        run = cohorts.simulate(
            Quotas(second=7), 1, initial=State(Cohorts(number=1, length=0.1, age=0))
        )
    assert run.mortality_by_fleet[1].values.tolist() == [0, 10]
    assert run.quota_shortfall[1] == 7


@pytest.mark.parametrize("method", [None, cohorts.Individuals(area=1), cohorts.Mesh()])
def test_a_continued_run_is_the_unbroken_one(method, tmp_path):
    options = {
        "method": method,
        "samples_per_year": 2,
        "seed": 1 if method == cohorts.Individuals(area=1) else None,
    }
    whole = cohorts.simulate(Netted(), 4, **options)
    cohorts.save(cohorts.simulate(Netted(), 2, **options), tmp_path / "first.nc")
    rest = cohorts.simulate(Netted(), 2, initial=cohorts.load(tmp_path / "first.nc"), **options)
    xr.testing.assert_equal(rest, whole.sel(time=rest.time, cohort=rest.cohort))


def test_after_stocking_the_rest_of_the_quota_is_shared_out_again():
    stocked = []

    class Stocked(Quotas):
        @cohorts.on_days(0.5)
        def stocking(self, state):
            stocked.append(1)
            return state.replace(Cohorts(number=[2000], length=[3], age=[5]))

    start = State(Cohorts(number=300, length=3, age=3))
    run = cohorts.simulate(Stocked(second=400), 1, initial=start).isel(time=1)

    def landed(f, number, years):
        return 3 * number * f / (f + 0.2) * -np.expm1(-(f + 0.2) * years)

    early = brentq(lambda f: landed(f, 300, 1) - 400, 0, 10)
    late = brentq(lambda f: landed(early, 300, 0.5) + landed(f, 2000, 0.5) - 400, 0, 10)
    assert run.catch_biomass == pytest.approx(400)
    assert run.mortality_by_fleet[1] == pytest.approx((early + late) / 2)
    assert len(stocked) == 1


def test_whole_fish_are_shared_between_the_fleets():
    model = Still(first=1, second=2, natural=0, kept=1)
    run = cohorts.simulate(model, 1, initial=STOCK, method=cohorts.Individuals(area=1), seed=0)
    landed = run.catch_by_size_by_fleet[1].values
    assert landed == pytest.approx(landed.round())
    assert landed.sum(axis=1) + run.number[1].values == pytest.approx([300, 600, 1000])
    assert landed[0] / landed[0].sum() == pytest.approx([0.2, 0.8], abs=0.08)  # 3 SD


def test_a_closed_season_has_its_mean_mortality():
    opening = pd.Series([0, 0, 2.0], index=[0, 0.5, 1])
    run = cohorts.simulate(Still(natural=0), 1, initial=STOCK, forcing={"second": opening})
    assert run.mortality_by_fleet[1, 1] == pytest.approx(0.5)
    assert run.catch_by_size[1, 0] == pytest.approx(300 * -np.expm1(-0.5))
    with pytest.raises(cohorts.ParameterError, match="one value a year"):
        cohorts.simulate(Quotas(), 1, initial=STOCK, forcing={"second": opening})


def test_harvest_mortality_is_one_fleet_whose_released_fish_live():
    class Unfished(Crowded):
        anglers = nets = None

    class Angled(Unfished):
        anglers = Fleet(mortality=0.3, retention="legal")

    run = cohorts.simulate(Unfished(harvest_mortality=0.3, harvest_min_size=40), 5)
    xr.testing.assert_allclose(cohorts.simulate(Angled(), 5).catch_biomass, run.catch_biomass)
    assert "fleet" not in run.dims


def test_an_equilibrium_with_a_quota_is_that_with_its_mortality():
    state = cohorts.equilibrium(Crowded())
    landed = float(state.catch_biomass_by_fleet.sel(fleet="nets"))
    by_quota = cohorts.equilibrium(Netted(net_quota=landed), initial=state)
    assert by_quota.mortality_by_fleet.values == pytest.approx([0.3, 0.2])
    assert by_quota.abundance == pytest.approx(state.abundance)
    with pytest.raises(cohorts.ParameterError, match="Give the fleet a mortality"):
        cohorts.demography(Netted(), initial=by_quota)


def test_a_constant_lake_has_each_fleets_catch():
    class Trickling(Still):
        fecundity = None

        def birth_rate(self, fish, lake):
            return 2 / (1 + lake.total(lambda each: 1.0) / 100)

    start = State(Cohorts(number=100, length=0.1, age=1))
    state = cohorts.equilibrium(Trickling(first=1, natural=0.5), initial=start)
    assert state.abundance == pytest.approx(state.births * np.exp(-0.5) / (0.5 + 0.6))
    assert state.catch_number_by_fleet.values == pytest.approx([0.2 * float(state.abundance), 0])
    assert state.released_biomass_by_fleet[0] == pytest.approx(0.08 * float(state.abundance))
    assert state.mortality_by_fleet.values.tolist() == [1, 0]


def test_a_fleet_counts_in_demography_and_selection_as_the_deaths_that_it_causes():
    class Angled(zoo.Pulse):
        anglers = Fleet(mortality=0.4, retention=0.5, release_mortality=0.5)

    # The young survive with exp(-1), and all others with exp(-1.3).
    young, old = np.exp(-1), np.exp(-1.3)
    eggs = 1.1 * (1 - old) / young
    growth = max(np.roots([1, -old - young * eggs, 0]))
    fitness = cohorts.invasion_fitness(Angled(), {"effort": [1.1]}).fitness
    assert fitness.item() == pytest.approx(np.log(growth), 1e-5)
    found = cohorts.demography(Angled(), initial=cohorts.equilibrium(Angled()))
    assert found.generation_time == pytest.approx(1 / (1 - old), 1e-5)


def test_species_share_a_quota():
    class Shared(zoo.TwoSpecies):
        nets = Fleet(quota=0.5)

    run = cohorts.simulate(Shared(), 2).isel(time=-1)
    assert run.catch_biomass_by_fleet.dims == ("species", "fleet")
    assert run.catch_biomass.sum() == pytest.approx(0.5)


def test_a_run_goes_on_alike_after_its_quota_was_solved_for_twice():
    class Fed(zoo.FedClutches):
        nets = Fleet(quota=0.5)

    whole = cohorts.simulate(Fed(), 3)
    rest = cohorts.simulate(Fed(), 1, initial=cohorts.simulate(Fed(), 2))
    xr.testing.assert_equal(rest, whole.sel(time=rest.time, cohort=rest.cohort))
    assert whole.catch_biomass[1:].values == pytest.approx(0.5)


def test_a_rewound_run_forgets_what_its_further_cohorts_landed():
    """Equilibria and mutants use one run for many years."""
    run = CohortRun(Quotas(second=400), Request(STOCK, 0, 1, 1, cohorts.MovingCohorts(), None))
    table, lake = run.census
    run.finish()
    run.rewind(table[:, :1], lake)
    run.finish()
    needed = brentq(lambda f: 900 * f / (f + 0.2) * -np.expm1(-f - 0.2) - 400, 0, 10)
    assert run.series()["mortality_by_fleet"][1, 1] == pytest.approx(needed)


def test_each_replicate_has_its_own_mortality_and_lands_its_quota():
    forcing = {"angling": cohorts.LogNormal(0.3, 0.2), "net_quota": [20, 10, 5]}
    runs = cohorts.simulate(Netted(), 3, forcing=forcing, replicates=3, seed=1)
    assert (runs.mortality_by_fleet[:, 1:, 0].values == runs.angling[:, :-1].values).all()
    assert runs.catch_biomass_by_fleet[2, 1:, 1].values == pytest.approx([20, 10, 5])


def test_a_table_has_a_column_for_each_fleet(tmp_path):
    cohorts.save(cohorts.simulate(Netted(), 2), tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv")
    assert table.catch_biomass_by_fleet_nets[1:].tolist() == pytest.approx([20, 20])


def test_a_retention_above_1_is_warned_of():
    with pytest.warns(cohorts.CohortsWarning, match="legal is 1.5"):
        cohorts.simulate(Still(first=0.1, kept=1.5), 1, initial=STOCK)


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        ({}, "either a mortality or a quota"),
        ({"mortality": 1, "quota": 1}, "either a mortality or a quota"),
        ({"mortality": -1}, "must be >= 0"),
        ({"mortality": 1, "retention": Still.legal}, "in quotes"),
        ({"mortality": "legal"}, "no parameter of the model"),
        ({"mortality": 1, "retention": "leagl"}, "legal"),
    ],
)
def test_a_bad_fleet_is_refused_with_its_class(fleet, message):
    with pytest.raises(cohorts.ModelError, match=message):
        type("Bad", (Still,), {"traps": Fleet(**fleet)})


def test_bad_values_are_refused_with_the_model():
    with pytest.raises(cohorts.ParameterError, match="dying, the release_mortality of hooks"):
        Still(dying=2)
    with pytest.raises(cohorts.ParameterError, match="has fleets, so it takes no harvest_rate"):
        Still(harvest_rate=0.1)


def test_a_quota_that_only_a_later_stocking_can_fill_is_warned_of():
    class PutAndTake(cohorts.CohortModel):
        length = cohorts.individual_state()
        anglers = cohorts.Fleet(quota=50)

        def start(self):
            return cohorts.State(cohorts.Cohorts(number=[40], length=30, age=2))

        def newborn(self):
            return 1

        def growth(self):
            return 0

        def mortality(self):
            return 0.1

        def fecundity(self):
            return 0

        @cohorts.on_days(0.4)
        def stocking(self, state):
            return state.replace(state.cohorts + cohorts.Cohorts(number=[1000], length=30, age=2))

    with pytest.warns(cohorts.CohortsWarning, match="highest F, 10, until an event"):
        run = cohorts.simulate(PutAndTake(), 1)
    assert run.catch_number[1] == pytest.approx(50)
