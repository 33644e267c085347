"""Users' events on meshes, matrices and food webs."""

import numpy as np
import pytest
import xarray as xr

import cohorts
from cohorts import Cohorts, State
from cohorts.models import FoodWeb, PikeCannibalism, PikeMaternal
from tests.examples import Memoryless, killer_whale

METHODS = [None, cohorts.MovingCohorts(), cohorts.Individuals(area=2)]
WEB = FoodWeb(n_species=10, connectance=0.2, n_fish=1, season_length=20)


def with_event(model, event):
    return type("Eventful", (type(model),), {"event": event})(**model.parameters)


class Stocked(Memoryless):
    stocked: float = cohorts.parameter(0)

    def event(self, state, year):
        return state.replace(state.cohorts + Cohorts(number=[self.stocked + year], length=3.3))


@pytest.mark.parametrize("method", METHODS)
def test_stocked_fish_are_counted_at_the_census_that_ends_their_year(method):
    model, options = Stocked(staying=1, breeding=0), {"forcing": {"stocked": [10, 20, 40, 80]}}
    run = cohorts.simulate(model, 4, method=method, seed=1, **options)
    np.testing.assert_allclose(run.abundance.diff("time"), [10, 21, 42, 83])
    rest = cohorts.simulate(model, 2, initial=run.sel(time=[1, 2]), **options)
    xr.testing.assert_equal(rest.mean_length, run.mean_length[2:])


def test_individuals_stay_whole_and_none_are_made_by_a_kill():
    def kill(self, state, year):
        return state.replace(state.cohorts.replace(number=0.7 * state.cohorts.number))

    model = with_event(Memoryless(staying=1, breeding=0), kill)
    fish = 2 * cohorts.simulate(model, 12, method=METHODS[2], seed=1).number.values
    np.testing.assert_allclose(fish, fish.round())
    assert np.abs(fish[1:].sum(axis=1) - 0.7 * fish[:-1].sum(axis=1)).max() < 1


@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (PikeCannibalism(mesh_size=100), None),
        *((Memoryless(), method) for method in METHODS[1:]),
        (PikeMaternal(mesh_size=31), None),
        (killer_whale(), None),
        (WEB, None),
    ],
)
def test_an_event_that_does_nothing_changes_nothing(model, method):
    years = []
    idle = with_event(model, lambda self, state, year: years.append(year) or state)
    xr.testing.assert_equal(*(cohorts.simulate(m, 4, method=method, seed=1) for m in (model, idle)))
    assert years == [0, 1, 2, 3]


def test_an_event_can_empty_a_node_and_fill_it_again():
    def event(self, state, year):
        return State(biomass=[*state.biomass[:-1], 5 * (year == 2)])

    model = with_event(WEB.replace(life_history="unlinked"), event)
    run = cohorts.simulate(model, 3, samples_per_year=2)
    assert run.biomass[2:, -1].values.tolist() == [0, 0, 0, 0, 5]
    assert run.extinction_time[-1].isnull()
    assert cohorts.simulate(model, 2).extinction_time[-1] == 1


@pytest.mark.parametrize(
    ("model", "method", "change", "message"),
    [
        (Memoryless(), None, lambda s: None, "must return a State in every year, not None"),
        (Memoryless(), None, lambda s: s.cohorts.mass, "no 'mass'"),
        (Memoryless(), None, lambda s: State(), "has no Cohorts"),
        (
            Memoryless(),
            None,
            lambda s: State(s.cohorts.replace(number=-s.cohorts.number)),
            "must be >= 0",
        ),
        (Memoryless(), METHODS[2], lambda s: State(s.cohorts.replace(length=99)), "outside the"),
        (Memoryless(), METHODS[1], lambda s: State(s.cohorts, eggs=1), "'eggs'"),
        (killer_whale(), None, lambda s: State(number=[1]), "needs 4 numbers"),
        (WEB, None, lambda s: State(biomass=-s.biomass), "from 0 up"),
    ],
)
@pytest.mark.parametrize("bad_year", [0, 2])
def test_a_bad_event_names_its_line_and_keeps_the_years_before(
    model, method, change, message, bad_year
):
    eventful = with_event(
        model, lambda self, state, year: change(state) if year == bad_year else state
    )
    expected = rf"In year {bad_year}: Eventful.event .*{message}.*test_events.py, line"
    with pytest.raises(cohorts.SimulationError, match=expected) as caught:
        cohorts.simulate(eventful, 5, method=method, seed=1)
    before = cohorts.simulate(model, bad_year, method=method, seed=1)
    xr.testing.assert_equal(caught.value.partial, before)


@pytest.mark.parametrize(
    "study",
    [
        cohorts.equilibrium,
        cohorts.demography,
        cohorts.projection_matrices,
        lambda model: cohorts.stability_threshold(model, "breeding", (0, 1)),
        lambda model: cohorts.stochastic_growth_rate(model, 20, forcing={"breeding": [1] * 20}),
    ],
)
def test_studies_of_a_steady_year_refuse_an_event(study):
    with pytest.raises(cohorts.ParameterError, match="cannot take Stocked: its event reads `year`"):
        study(Stocked())
