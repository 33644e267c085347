"""Every study on every model of the zoo that it takes, against plain runs or a closed form."""

import re

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cohorts
from cohorts.engines import registry
from tests import zoo
from tests.examples import slow
from tests.models.test_food_web_equilibria import pond

QUICK = ("Adults", "ThreeAges", "SizesAndLarvae", "Pulse", "Continuous")
CHEAP = QUICK[:3]
UNFISHED = dict.fromkeys(["harvest_rate", "harvest_mortality", "harvest_min_size"])


pytestmark = pytest.mark.filterwarnings("ignore:.*only an upper limit", "ignore:The yield.*no peak")


def taken_by(study, models, quick=None):
    """Those of the models whose engine can serve the study. All but the `quick` ones are slow."""
    parts = registry.STUDIES[study]
    named = {type(x).__name__: x for x in models if any(registry.offers(x, y) for y in parts)}
    cases = [
        pytest.param(model, id=name, marks=[pytest.mark.slow] * (name not in (quick or named)))
        for name, model in named.items()
    ]
    return pytest.mark.parametrize("model", cases)


def is_continuous(model):
    return hasattr(model, "birth_rate")


def run(model, years=60, **options):
    """The cohorts of continuous births leave an error of about 1e-4."""
    if is_continuous(model):
        options["method"] = cohorts.MovingCohorts(cohorts_per_year=24)
    elif isinstance(model, cohorts.CohortModel):
        options["rtol"] = 1e-10
    return cohorts.simulate(model, years, **options)


def like_a_run(values, model):
    return pytest.approx(np.asarray(values), rel=1e-3 if is_continuous(model) else 1e-6)


@taken_by(
    "equilibrium",
    zoo.REGULATED + zoo.SEASONAL + zoo.FLEETS,
    [
        *QUICK,
        "AngledSizes",
        "AngledContinuous",
        "TwoSpecies",
        "PulseAndDays",
        "StockedSizes",
        "Ages",
    ],
)
def test_an_equilibrium_is_where_a_run_ends(model):
    found, end = cohorts.equilibrium(model), run(model, 30 if is_continuous(model) else 80)
    assert found.stable
    for name in {"abundance", "births", "total_biomass", "catch_number", "food"} & {*end}:
        assert found[name].values == like_a_run(end[name][-1], model)
    if "catch_by_size" in end:
        assert found.catch_by_size.sum() == pytest.approx(found.catch_number.item())


@taken_by("continuation", zoo.REGULATED + zoo.SEASONAL + zoo.FLEETS, CHEAP)
def test_a_branch_is_where_runs_end(model):
    curve = cohorts.continuation(model, {"eggs": (0.9 * model.eggs, 1.1 * model.eggs)})
    assert curve.stable.all()
    for k in (0, len(curve.point) // 3):
        end = run(model.replace(eggs=curve.eggs[k].item()), 30 if is_continuous(model) else 80)
        assert curve.abundance[k].values == like_a_run(end.abundance[-1], model)


@taken_by(
    "stability_threshold", [x for x in zoo.REGULATED + zoo.SEASONAL if not is_continuous(x)], CHEAP
)
def test_runs_settle_below_the_threshold_and_cycle_above(model):
    threshold = cohorts.stability_threshold(model, "eggs", (model.eggs, 400))
    for factor, settles in [(0.8, True), (1.25, False)]:
        late = run(model.replace(eggs=factor * threshold), 600).abundance[-20:]
        assert (late.std("time") < 1e-4 * late.mean("time")).all() == settles
    if cohorts.equilibrium(model.replace(eggs=threshold)).multiplier_angle[0] == np.pi:
        cycle = cohorts.equilibrium(model.replace(eggs=1.25 * threshold), period=2)
        assert np.sort(cycle.abundance, axis=0) == like_a_run(np.sort(late[-2:], axis=0), model)


@taken_by("reference_points", zoo.REGULATED + zoo.SEASONAL, CHEAP[1:])
def test_yields_are_what_runs_land(model):
    points = cohorts.reference_points(model)
    at = points.sel(harvest_mortality=0.4, method="nearest")
    f, pulse = at.harvest_mortality.item(), model.harvest_rate is not None
    fished = model.replace(**{"harvest_rate": -np.expm1(-f)} if pulse else {"harvest_mortality": f})
    if isinstance(model, zoo.PulseAndSizes):  # the study follows the old, however rare they are
        fished = fished.replace(extinction_density=1e-9)
    end = run(fished, 30 if is_continuous(model) else 80).isel(time=-1)
    catch = end.get("catch_biomass", end.catch_number)
    assert at.equilibrium_yield.values == like_a_run(catch, model)
    if is_continuous(model) or isinstance(model, zoo.FedClutches):  # at their first birthday
        recruits = end.births * np.exp(-model.deaths)
    elif isinstance(model, zoo.StockedSizes):  # an IPM counts its recruits before the event
        recruits = 0.8 * end.recruits + 0.2 * model.capacity
    else:
        recruits = end.recruits + (
            end.stage_number.sum() if isinstance(model, zoo.SizesAndLarvae) else 0
        )
    assert at.yield_per_recruit.values == like_a_run(catch / recruits, model)
    assert not (points.equilibrium_yield.sum(set(catch.dims)) > (1 + 1e-8) * points.msy).any()
    assert (points.spawning_potential.diff("harvest_mortality") < 0).all()


@taken_by(
    "reference_points",
    [zoo.Adults(), zoo.Continuous(), zoo.Pulse(), zoo.LinearContinuous(), zoo.LinearPulse()],
    ("Adults", "Continuous"),
)
def test_what_is_landed_and_what_dies_add_up_to_the_recruit(model):
    """A recruit lives 1 / (deaths + F) years, also beyond a collapse, and has the mass 1."""
    weighed = type("Weighed", (type(model),), {"mass": cohorts.output()(lambda self: 1.0)})
    points = cohorts.reference_points(weighed())
    dying = model.deaths / (model.deaths + points.harvest_mortality)
    assert (points.yield_per_recruit + dying).values == pytest.approx(1, rel=1e-6)
    assert points.f_01 == pytest.approx(np.sqrt(10) - 1, rel=1e-3)


@taken_by("invasion_fitness", zoo.REGULATED, QUICK)
def test_a_mutant_grows_as_the_closed_form_says(model):
    model = model.replace(**UNFISHED)
    species = {"species": "roach"} if getattr(model, "species", ()) else {}
    found = cohorts.invasion_fitness(model, {"effort": [0.8, 1, 1.3]}, **species)
    expected = [model.mutants_growth(effort) for effort in (0.8, 1, 1.3)]
    assert found.fitness.values == pytest.approx(expected, abs=1e-6)


@taken_by("evolution", zoo.REGULATED, ("Adults", "Continuous"))
def test_the_selection_gradient_is_the_slope_of_the_closed_form(model):
    model = model.replace(**UNFISHED)
    species = {"species": "roach"} if getattr(model, "species", ()) else {}
    found = cohorts.evolution(model, {"effort": (0.9, 1.1)}, points=3, **species)
    slope = (model.mutants_growth(1 + 1e-5) - model.mutants_growth(1 - 1e-5)) / 2e-5
    assert (found.selection_gradient * found.resident).values == pytest.approx(slope, rel=1e-4)
    assert not found.strategy.size


@taken_by("evolution", zoo.FLEETS, ["AngledSizes"])
def test_among_fleets_the_selection_gradient_is_one_over_the_generation_time(model):
    """Effort scales all births, and the elasticity of λ to those is 1 / T (Bienvenu & Legendre)."""
    found = cohorts.evolution(model, {"effort": (0.9, 1.1)}, points=3)
    life = cohorts.demography(model, initial=cohorts.equilibrium(model))
    assert found.selection_gradient[1] * life.generation_time == pytest.approx(1, rel=1e-4)


@taken_by("demography", zoo.LINEAR)
def test_the_growth_rate_is_a_runs(model):
    late = run(model, 20 if is_continuous(model) else 60).abundance.values[-2:]
    assert cohorts.demography(model).population_growth_rate == like_a_run(late[1] / late[0], model)


@taken_by("demography", zoo.REGULATED + zoo.FLEETS, QUICK)
def test_nothing_grows_in_the_lake_of_its_equilibrium(model):
    found = cohorts.demography(model, initial=cohorts.equilibrium(model))
    assert found.population_growth_rate.values == pytest.approx(1, abs=1e-3)


@taken_by(
    "demography", [x for x in zoo.SEASONAL if not isinstance(x, zoo.Stocking)], ["PulseAndDays"]
)
def test_nothing_grows_in_the_seasons_of_its_equilibrium(model):
    found = cohorts.demography(model, initial=cohorts.equilibrium(model))
    assert found.population_growth_rate.values == pytest.approx(1, abs=1e-3)


@taken_by("life_table", zoo.REGULATED + zoo.FLEETS, QUICK)
@pytest.mark.filterwarnings("ignore:Left out chance_of_maturing")
def test_a_life_at_the_equilibrium_replaces_itself(model):
    table = cohorts.life_table(model, initial=cohorts.equilibrium(model))
    births = (table.survivorship * table.fertility).sum("age") * (table.age[1] - table.age[0])
    assert births.values == pytest.approx(1, abs=1e-3)


@taken_by("projection_matrices", zoo.LINEAR)
def test_the_matrices_and_the_life_table_are_a_runs(model):
    matrices = cohorts.projection_matrices(model)
    numbers = run(model, 3).number.values
    assert (matrices.survival + matrices.fertility).values @ numbers[2] == pytest.approx(numbers[3])
    expected = 1 + 0.4 / 0.5 if model is zoo.MATRIX else 1 / (1 - np.exp(-model.deaths))
    table = cohorts.life_table(model, mature=lambda x: 1)
    assert table.life_expectancy == pytest.approx(expected, rel=1e-6)


@taken_by("ltre", zoo.LINEAR)
def test_a_difference_and_a_mean_of_growth_rates_are_those_of_runs(model):
    def log_growth(years, **options):
        return np.diff(np.log(run(model, years, **options).abundance.values))

    fished = {"harvest_rate": [0.3] * 60}
    change = np.exp(log_growth(60, forcing=fished)[-1]) - np.exp(log_growth(60)[-1])
    parts = cohorts.ltre(model.replace(harvest_rate=0), model.replace(harvest_rate=0.3))
    assert abs(parts.contribution.sum()) == pytest.approx(abs(change), rel=1e-3)
    forcing = {"harvest_rate": [0, 0.3] * 200}
    found = cohorts.stochastic_growth_rate(model, 400, forcing=forcing).population_growth_rate
    assert np.log(found) == pytest.approx(log_growth(400, forcing=forcing)[-2:].mean(), abs=1e-3)


@taken_by("as_projection", [zoo.Pulse(), zoo.PulseAndFood()], QUICK)
def test_a_projection_at_the_equilibrium_does_not_grow(model):
    found = cohorts.demography(cohorts.as_projection(model, 20))
    assert found.population_growth_rate == pytest.approx(1, abs=1e-6)


@taken_by(
    "simulate",
    [*zoo.REGULATED, *zoo.SEASONAL, *zoo.LINEAR, *zoo.FLEETS, pond()],
    [
        *QUICK,
        "StockedSizes",
        "StockedPulse",
        "LinearSizes",
        "MatrixModel",
        "LinearPulse",
        "FoodWeb",
    ],
)
def test_a_refusal_names_a_call_that_works(model):
    for reason in filter(None, {registry.why_not(model, study) for study in registry.STUDIES}):
        named = set(re.findall(r"cohorts\.(\w+)", reason)) & set(registry.STUDIES)
        assert "Simulate it" in reason or any(not registry.why_not(model, x) for x in named)


def answers(model):
    """With so many eggs that one multiplier stands out. Continuous births have none that does."""
    factor = 1 if is_continuous(model) else 5 if isinstance(model, zoo.Pulse) else 3.5
    model = model.replace(eggs=factor * model.eggs)
    steady = cohorts.equilibrium(model)
    stability = steady.stable if is_continuous(model) else steady.spectral_radius
    fitness = cohorts.invasion_fitness(model, {"effort": [1.2]}).fitness
    return np.hstack([steady.abundance / model.capacity, stability, fitness])


def few_examples(test):
    return settings(max_examples=2, phases=[Phase.generate])(test)


@pytest.mark.parametrize("kind", [zoo.ThreeAges, zoo.Sizes, zoo.Pulse, zoo.ContinuousAndFood])
@few_examples
@given(power=st.integers(-12, 12).filter(bool))
def test_no_answer_depends_on_the_unit_of_numbers(kind, power):
    units = {"capacity": 100 * 10.0**power}
    if issubclass(kind, cohorts.CohortModel):
        units["extinction_density"] = 1e-8 * 10.0**power
    assert answers(kind(**units)) == pytest.approx(answers(kind()), rel=1e-4)


@pytest.mark.parametrize("kind", [zoo.PulseAndFood, zoo.ContinuousAndFood])
@few_examples
@given(days=st.floats(1e-3, 1e5))
def test_no_answer_depends_on_the_unit_of_time(kind, days):
    assert answers(kind(season_length=days)) == pytest.approx(answers(kind()), rel=1e-4)


@few_examples
@given(order=st.permutations(zoo.ThreeAges.stages))
def test_no_answer_depends_on_the_order_of_stages(order):
    shuffled = type("Shuffled", (zoo.ThreeAges,), {"stages": tuple(order)})
    assert answers(shuffled()) == pytest.approx(answers(zoo.ThreeAges()), rel=1e-5)


SPLIT = [
    (zoo.SizesAndSexes, zoo.Sizes),
    (zoo.PulseAndSexes, zoo.Pulse),
    (zoo.ContinuousAndSexes, zoo.Continuous),
]


@pytest.mark.parametrize(("split", "whole"), SPLIT)
@few_examples
@given(factor=st.floats(0.9, 1.1))
def test_no_answer_changes_when_a_category_is_split_in_two_alike(split, whole, factor):
    eggs = factor * whole.eggs
    assert answers(split(eggs=eggs)) == pytest.approx(answers(whole(eggs=eggs)), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "other"),
    [
        (zoo.Adults(), zoo.Adults(capacity=1e-9)),
        slow(zoo.LinearPulse(), zoo.LinearPulse(extinction_density=0.1)),
        slow(zoo.Continuous(), zoo.Continuous(capacity=1e9, season_length=365)),
        slow(zoo.Pulse(), zoo.Pulse(capacity=1e-3, season_length=365)),
        slow(zoo.Pulse(), zoo.Pulse(extinction_density=1)),
        *(slow(split(), whole()) for split, whole in SPLIT),
    ],
)
def test_reference_points_depend_on_no_unit_and_no_cutoff(model, other):
    ours, theirs = (cohorts.reference_points(x) for x in (model, other))
    for name in ("f_msy", "f_max", "f_01"):
        assert ours[name] == pytest.approx(theirs[name].item(), rel=1e-3, nan_ok=True)
    for name in ("yield_per_recruit", "spawning_potential"):
        ours_at, theirs_at = (x[name].isel(harvest_mortality=[5, -1]) for x in (ours, theirs))
        assert ours_at.values == pytest.approx(theirs_at.values, rel=1e-5)
