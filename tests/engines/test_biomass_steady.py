"""Equilibria of biomass models and what follows from them, against closed forms."""

import math

import numpy as np
import pytest
from scipy import optimize

import cohorts
from cohorts import State, continuation, environment, equilibrium, parameter
from tests.biomass import PreyAndPredator, Schaefer
from tests.engines.test_biomass import SCENARIO, Culled, Delayed

Biomass, WithPredator = SCENARIO["Biomass"], SCENARIO["WithPredator"]


def special_points(curve):
    found = curve.isel(point=curve.bifurcation != "")
    values = found[curve.attrs["varied"]].values.tolist()
    return dict(zip(found.bifurcation.values.tolist(), values, strict=True))


class Scaled(PreyAndPredator):
    """In other units of biomass and of time."""

    unit, pace = parameter(1.0), parameter(1.0)

    def start(self):
        return State(prey=self.unit, predator=0.3 / self.unit)

    def renewal(self, lake):
        lake.prey, lake.predator = lake.prey / self.unit, lake.predator * self.unit
        rates = super().renewal(lake)
        return {
            "prey": self.pace * self.unit * rates["prey"],
            "predator": self.pace / self.unit * rates["predator"],
        }


@pytest.mark.parametrize(("unit", "pace"), [(1, 1), (1e8, 1e-3), (1e-8, 50)])
def test_an_unstable_equilibrium_and_its_eigenvalues_in_any_units(unit, pace):
    found = equilibrium(Scaled(capacity=5, unit=unit, pace=pace))
    assert [found.prey / unit, found.predator * unit] == pytest.approx([1, 1.6], rel=1e-8)
    assert not found.stable
    eigenvalue = complex(np.log(found.spectral_radius), found.multiplier_angle[0]) / pace
    assert eigenvalue == pytest.approx(complex(0.1, math.sqrt(0.2 - 0.1**2)), rel=1e-6)


def test_an_equilibrium_at_zero_has_its_eigenvalue():
    class Signed(cohorts.BiomassModel):
        anomaly = environment()

        def start(self):
            return State(anomaly=-2)

        def renewal(self, lake):
            return 1 - math.exp(lake.anomaly / 2)

    found = equilibrium(Signed())
    assert [found.anomaly, found.spectral_radius] == pytest.approx([0, math.exp(-0.5)], abs=1e-7)


def test_the_predator_invades_and_then_cycles():
    curve = continuation(PreyAndPredator(), {"capacity": (0.5, 5)})
    assert special_points(curve) == pytest.approx({"invasion": 1, "oscillation": 3}, rel=1e-7)
    assert [ax.get_ylabel() for ax in cohorts.plots.overview(curve)] == ["prey", "predator"]
    threshold = cohorts.stability_threshold(PreyAndPredator(), "capacity", (2, 4.7))
    assert threshold == pytest.approx(3, rel=1e-4)


def test_an_allee_effect_ends_in_a_fold():
    class Allee(Schaefer):
        def renewal(self, lake):
            return super().renewal(lake) * (lake.stock / self.capacity - 0.2)

    curve = continuation(Allee(), {"harvest_mortality": (0, 0.1)}, initial=State(stock=900))
    assert special_points(curve) == pytest.approx({"fold": 0.4 * 0.4**2})
    assert equilibrium(Allee()).stock == 0  # since it starts below the threshold


def test_the_stages_have_the_equilibrium_of_their_size_structured_parent():
    found = equilibrium(Biomass())
    assert found.resource == pytest.approx(0.680693, abs=5e-7)
    assert found.young == pytest.approx(equilibrium(SCENARIO["Sizes"]()).young.item(), rel=1e-6)


def test_both_stages_die_out_where_a_newborn_just_replaces_itself():
    deaths = special_points(continuation(Biomass(), {"deaths": (0.1, 2)}))["invasion"]
    young, grown = 10 / 3 - 1, 5 / 3 - 1  # their production at a resource of 2
    assert 0.1 ** (deaths / young - 1) * grown / deaths == pytest.approx(1, rel=1e-7)


def test_a_predator_invades_where_the_juveniles_feed_it():
    """It persists on the most juveniles that any mortality of theirs can give, which is a fold."""

    def young(loss):
        def surplus(ration):  # of the lifetime's offspring over 1
            return 0.1 ** (loss / (ration / 2 - 1) - 1) * (ration / 4 - 1) / 0.1 - 1

        ration = optimize.brentq(surplus, 4, 10, xtol=1e-14)
        net, resource = ration / 2 - 1, ration / (10 - ration)
        adults_for_each = (net - loss) / (1 - 0.1 ** (1 - loss / net)) / 0.1
        return (2 - resource) / ration / (1 + 0.5 * adults_for_each)

    most = -optimize.minimize_scalar(lambda x: -young(x), bounds=(0.1, 3), method="bounded").fun
    curve = continuation(WithPredator(), {"predator_deaths": (0.1, 0.2)})
    assert special_points(curve) == pytest.approx(
        {"invasion": 2.5 * young(0.1), "fold": 2.5 * most}
    )


def test_an_event_makes_it_a_fixed_point_of_the_year():
    found, factor = equilibrium(Culled(growth=1)), math.e / 2  # a Beverton-Holt map
    assert found.stock == pytest.approx(1000 * (factor - 1) / (math.e - 1), rel=1e-7)
    assert found.spectral_radius == pytest.approx(1 / factor, rel=1e-6)
    curve = continuation(Culled(growth=1), {"growth": (0.5, 1)})
    assert special_points(curve) == pytest.approx({"invasion": math.log(2)})


def test_what_an_event_stocks_is_never_absent():
    class Stocked(Schaefer):
        def renewal(self, lake):
            return -lake.stock

        def event(self, state, year):
            return state.replace(stock=state.stock + 1)

    assert equilibrium(Stocked(), initial=State(stock=0)).stock == pytest.approx(
        1 / (1 - 1 / math.e)
    )


def test_schaefers_reference_points():
    points = cohorts.reference_points(Schaefer())
    found = [points[name].item() for name in ("msy", "f_msy", "biomass_msy", "f_crash")]
    assert found == pytest.approx([0.4 * 1000 / 4, 0.2, 500, 0.4], rel=1e-4)


def test_the_greatest_yield_of_a_yearly_pulse():
    points = cohorts.reference_points(Schaefer(harvest_rate=0))
    assert [points.msy, points.f_crash] == pytest.approx([1000 * math.tanh(0.4 / 4), 0.4])


class Closed(PreyAndPredator):
    def renewal(self, lake):
        net = lake.predator * (lake.prey - 0.2)
        return {"prey": -net, "predator": 2 * net}


@pytest.mark.parametrize(
    ("model", "reason"),
    [(Closed(), "sum of prey and predator never changes"), (Delayed(), "reads lake.time")],
)
def test_what_has_no_one_equilibrium_is_refused(model, reason):
    with pytest.raises(cohorts.CohortsError, match=reason):
        equilibrium(model)


class Bloom(cohorts.BiomassModel):
    """It rises to 100 in each summer, and is next to nothing at the census."""

    season_length = cohorts.parameter(365.0)
    winter = cohorts.parameter(0.1)
    algae = cohorts.environment()

    def start(self):
        return cohorts.State(algae=10)

    def renewal(self, lake):
        return lake.algae * ((0.4 if lake.day < 120 else -self.winter) - 0.004 * lake.algae)


def test_a_bloom_that_is_low_at_the_census_is_not_taken_for_absent():
    found = cohorts.equilibrium(Bloom())
    # Through the winter, 1/x goes from 1/100 to (1/100 + 0.04) exp(24.5) - 0.04.
    assert found.algae == pytest.approx(1 / (0.05 * np.exp(24.5) - 0.04), rel=1e-6)
    empty = cohorts.equilibrium(Bloom(), initial=cohorts.State(algae=0))
    assert empty.spectral_radius == pytest.approx(np.exp(48 - 24.5), rel=1e-5)
    assert cohorts.regime(cohorts.simulate(Bloom(winter=0.13), 50)).regime == "fixed point"


class Rescaled(cohorts.BiomassModel):
    """A prey that is supplied, and its predator, in any units of mass and time."""

    mass, pace, capacity = (cohorts.parameter(x) for x in (1.0, 1.0, 4.0))
    prey, predator = cohorts.environment(), cohorts.environment()

    def start(self):
        return cohorts.State(prey=0, predator=0.3 * self.mass)

    def renewal(self, lake):
        prey, predator = lake.prey / self.mass, lake.predator / self.mass
        eaten, unit = prey * predator / (1 + prey), self.mass * self.pace
        return {
            "prey": unit * (0.01 + prey * (1 - prey / self.capacity) - eaten),
            "predator": unit * (eaten - predator / 2),
        }


@pytest.mark.parametrize("capacity", [2.0, 4.0])
@pytest.mark.parametrize(("mass", "pace"), [(1e-9, 1.0), (1.0, 1e-7)])
def test_stability_does_not_depend_on_the_units(capacity, mass, pace):
    start = None if pace == 1 else cohorts.State(prey=1.1, predator=1)
    found = cohorts.equilibrium(Rescaled(mass=mass, pace=pace, capacity=capacity), initial=start)
    trace = 1 - 2 / capacity - (1.01 - 1 / capacity) / 2
    assert np.log(found.spectral_radius) == pytest.approx(pace * trace / 2, rel=1e-4)
    assert found.stable == (trace < 0)


def test_an_exchange_that_is_too_fast_is_warned_of():
    class Mixed(cohorts.BiomassModel):
        top, bottom = cohorts.environment(), cohorts.environment()

        def start(self):
            return cohorts.State(top=1, bottom=0)

        def renewal(self, lake):
            sinking = 1e9 * (lake.top - lake.bottom)
            return {"top": 1 - sinking, "bottom": sinking - lake.bottom / 100}

    with pytest.warns(cohorts.CohortsWarning, match="exchange"):
        cohorts.simulate(Mixed(), 3)


def test_a_rival_that_returns_under_fishing_is_warned_of():
    class Rivals(cohorts.BiomassModel):
        cod, dogfish = environment(), environment()

        def start(self):
            return State(cod=0.5, dogfish=0.5)

        def renewal(self, lake):
            return {
                "cod": lake.cod * (1 - lake.cod - lake.dogfish / 2),
                "dogfish": 3 * lake.dogfish * (1 - lake.dogfish - 1.2 * lake.cod),
            }

    with pytest.warns(cohorts.CohortsWarning, match="not stable.* includes f_msy"):
        cohorts.reference_points(Rivals(harvest_selectivity={"cod": 1}))


def test_a_peak_right_before_a_collapse_is_found():
    class Allee(Schaefer):
        def renewal(self, lake):
            return lake.stock * (1 - lake.stock / 100) * (lake.stock / 20 - 1)

    stock = np.linspace(20, 100, 80_001)
    msy = (stock * (1 - stock / 100) * (stock / 20 - 1)).max()
    assert cohorts.reference_points(Allee()).msy == pytest.approx(msy, rel=1e-6)
