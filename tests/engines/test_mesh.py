"""The mesh engine against matrices that are written out in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import cohorts
from cohorts import Cohorts, Flow, Mesh, Normal, State, Trait
from cohorts.engines.mesh.mesh_run import MeshRun
from tests.examples import Oenothera, Soay


def variant(base, **members):
    return type("Variant", (base,), members)()


def weights(trait, mean, sd):
    """[destination, *source] by the midpoint rule."""
    width = (trait.upper - trait.lower) / trait.classes
    z = trait.lower + width * (np.arange(trait.classes) + 0.5)
    return width * stats.norm.pdf(z.reshape(-1, *[1] * np.ndim(mean)), mean, sd)


class Banked(Oenothera):
    """Some seeds wait in the soil, and big rosettes bud off."""

    banked: float = cohorts.parameter(0.4, within=(0, 1))
    stages = ("seed_bank",)

    def offspring_survival(self):
        return 1 - self.banked

    def recruit_survival(self, z):
        return expit(2 + z + self.banked)

    def flows(self, z):
        return [
            Flow(self.fecundity(z) * self.banked, to="seed_bank", birth=True),
            Flow(0.5, origin="seed_bank", to="seed_bank"),
            Flow(0.3, origin="seed_bank", to=Normal(0, 0.5 + self.banked)),
            Flow(0.1 * expit(z - 2), to=Normal(z / 2, 0.5), birth=True),
        ]


def banked_matrix(z, banked):
    model, trait = Oenothera(), Oenothera().trait
    matrix = np.zeros((251, 251))
    young = weights(trait, -0.08 + 0 * z, 0.76) * model.fecundity(z) * (1 - banked)
    young += weights(trait, z / 2, 0.5) * 0.1 * expit(z - 2)
    matrix[:-1, :-1] = weights(trait, 0.96 + 0.59 * z, 0.67) * model.survival(z)
    matrix[:-1, :-1] += young * expit(2 + z + banked)[:, None]
    matrix[-1] = [*model.fecundity(z) * banked, 0.5]
    matrix[:-1, -1] = 0.3 * weights(trait, 0, 0.5 + banked)
    return matrix


def test_a_seed_bank():
    life = cohorts.demography(Banked(), decompose=["banked", "log_size"])
    growth = [
        np.linalg.eigvals(banked_matrix(life.log_size.values, b)).real.max()
        for b in (0.4, 0.39999, 0.40001)
    ]
    assert life.population_growth_rate == pytest.approx(growth[0], rel=1e-10)
    slope = (growth[2] - growth[1]) / 2e-5
    assert life.sensitivity.sel(parameter="banked") == pytest.approx(slope, rel=1e-6)
    parts = life.sel(variable="banked")
    assert parts.rate_sensitivity.sum() + parts.stage_rate_sensitivity.sum() == pytest.approx(
        slope, rel=1e-6
    )
    assert life.stable_distribution.sum() + life.stage_stable_distribution.sum() == pytest.approx(1)

    run = cohorts.simulate(Banked(), 6, initial=State(seed_bank=100))
    expected = np.linalg.matrix_power(banked_matrix(run.log_size.values, 0.4), 6)[:, -1] * 100
    np.testing.assert_allclose(
        [*run.number[-1], *run.stage_number[-1]], expected, rtol=1e-9, atol=1e-14
    )
    rest = cohorts.simulate(Banked(), 3, initial=run.sel(time=3))
    assert rest.stage_number[-1] == run.stage_number[-1]


class TwoTraits(cohorts.IntegralProjectionModel):
    """Size, and a quality that drifts or else is fixed for life. Some shrink."""

    drifts: bool = cohorts.parameter(True)
    trait = Trait("z", -7, 7, classes=24)
    second_trait = Trait("quality", -6, 6, classes=16)

    def survival(self, z, quality):
        return expit(z + quality / 2) * 0.9

    def growth(self, z, quality):
        size = Normal(0.5 * z + 0.1 * quality, 0.8)
        return (size, Normal(0.3 * quality + 0.1 * z, 0.9)) if self.drifts else size

    def fecundity(self, z):
        return np.exp(z / 3)

    def offspring(self, z, quality):
        return Normal(-1 + 0.1 * z, 0.7), Normal(0.4 * quality, 0.8)


@pytest.mark.parametrize("drifts", [True, False])
def test_two_traits_match_the_dense_matrix(drifts):
    model = TwoTraits(drifts=drifts)
    life, run = cohorts.demography(model), cohorts.simulate(model, 12)
    z, quality = np.meshgrid(life.z, life.quality, indexing="ij")
    first, second = model.trait, model.second_trait
    kept = np.eye(16)[:, None, :]
    drift = weights(second, 0.3 * quality + 0.1 * z, 0.9) if drifts else kept
    survival = (
        weights(first, 0.5 * z + 0.1 * quality, 0.8)[:, None] * drift * model.survival(z, quality)
    )
    fertility = (
        weights(first, -1 + 0.1 * z, 0.7)[:, None]
        * weights(second, 0.4 * quality, 0.8)
        * np.exp(z / 3)
    )
    survival, fertility = survival.reshape(384, 384), fertility.reshape(384, 384)
    dense = cohorts.demography(cohorts.MatrixModel(survival=survival, fertility=fertility))
    for name in set(life.data_vars) & set(dense.data_vars):
        np.testing.assert_allclose(
            life[name].values.ravel(), dense[name], rtol=1e-8, atol=1e-11, err_msg=name
        )
    numbers = run.number.values.reshape(13, -1)
    np.testing.assert_allclose(numbers[1:], numbers[:-1] @ (survival + fertility).T, rtol=1e-9)


@given(
    edges=st.sampled_from(["rescale", "keep"]),
    rule=st.sampled_from(["midpoint", "cells"]),
    shift=st.floats(-30, 30),
    sd=st.floats(1e-6, 20),
)
@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")
def test_nobody_is_lost_if_the_edges_are_closed(edges, rule, shift, sd):
    model = variant(
        Soay,
        trait=Trait("z", 0, 10, classes=30, edges=edges, rule=rule),
        survival=lambda self: 1,
        fecundity=lambda self: 0,
        growth=lambda self, z: Normal(z + shift, sd),
    )
    run = cohorts.simulate(model, 5)
    assert run.number.min() >= 0
    np.testing.assert_allclose(run.abundance, 1000, rtol=1e-12)


def test_a_kernel_too_narrow_for_its_mesh_is_integrated_and_warned_of():
    """By midpoints alone, survival on these classes would range from 0 to 3."""
    model = variant(Soay, growth=lambda self, z: Normal(1.41 + 0.557 * z, 0.005))
    with pytest.warns(cohorts.CohortsWarning, match="sd of growth is under half a class"):
        life = cohorts.demography(model, method=Mesh(classes=50))
    matrices = cohorts.projection_matrices(model, method=Mesh(classes=50))
    np.testing.assert_allclose(matrices.survival.sum("destination"), model.survival(life.log_mass))


def test_a_distribution_from_scipy():
    model = variant(
        Soay,
        growth=lambda self, z: stats.t(
            1e7, 1.41 + 0.557 * z, scale=0.0799 * self.recruitment / expit(1.93)
        ),
    )
    life = cohorts.demography(model)
    assert life.population_growth_rate == pytest.approx(1.0202608, rel=1e-5)


class Crowded(Soay):
    """Uses every operation that can be recorded, and an `if` that goes both ways."""

    trait = Trait("log_mass", 1, 3.8)

    def rivalry(self, z, other):
        return np.exp(other - z)

    @cohorts.output()
    def crowding(self, z, population):
        sheep = population.total()
        rivals = population.interaction(self.rivalry, z, lambda other: other / 3)
        rough = population.interaction(lambda z, other: other > z, z)
        mixed = np.where(z >= sheep / 300, np.sqrt(rivals), np.log1p(rough)) + abs(-sheep) ** (
            z / 9
        )
        return (
            np.clip(mixed, 1, 90)
            + np.square(np.log(sheep)) / 50
            + (sheep != z)
            + np.max(rivals) / 1e3
        )

    def survival(self, z, population):
        crash = 0.5 if population.total() > 900 else 1
        return crash * expit(-9.65 + 3.77 * z - self.crowding(z, population) / 500)

    def fecundity(self, z):
        return expit(-7.23 + 2.6 * z)


@pytest.mark.parametrize("classes", [101, 128])
def test_a_replayed_year_equals_plain_numpy(classes, monkeypatch, only_replayed):
    mesh = Mesh(classes=classes)
    with only_replayed():
        replayed = cohorts.simulate(Crowded(), 30, method=mesh)
    monkeypatch.setattr(MeshRun, "_recorded", lambda self: None)
    plain = cohorts.simulate(Crowded(), 30, method=mesh)
    assert plain.abundance[1:].min() < 900 < plain.abundance[1:].max()
    for name in plain.data_vars:
        np.testing.assert_allclose(
            replayed[name], plain[name], rtol=1e-10, atol=1e-11, err_msg=name
        )


def test_what_cannot_be_recorded_still_runs():
    def survival(self, population):
        return float(np.interp(population.total(), [0, 2000], [1, 0]))

    run = cohorts.simulate(variant(Oenothera, survival=survival, fecundity=lambda self: 0), 2)
    np.testing.assert_allclose(run.abundance, [1000, 500, 375], rtol=1e-3)


@pytest.mark.parametrize(
    ("members", "error", "message"),
    [
        (
            {"survival": lambda self, z: z / 3},
            "Parameter",
            r"survival is 1\.002 at log_mass 3\.007",
        ),
        (
            {"fecundity": lambda self, z: z - 2},
            "Parameter",
            r"fecundity is -0\.3958 at log_mass 1\.6042",
        ),
        (
            {"fecundity": lambda self, z: np.sqrt(3 - z)},
            "Parameter",
            r"fecundity is nan at log_mass 3\.007",
        ),
        (
            {"growth": lambda self, z: Normal(z, 3 - z)},
            "Parameter",
            r"sd of growth is -0\.007 at log_mass 3\.007",
        ),
        ({"offspring": lambda self, z: cohorts.LogNormal(-z, 1)}, "Parameter", "mean of offspring"),
        (
            {"growth": lambda self, z: Normal(z, 0.01, minimum=9)},
            "Parameter",
            "total chance of growth",
        ),
        ({"growth": lambda self, z: z + 1}, "Model", "growth must give a distribution"),
        ({"survival": lambda self, z: None}, "Model", "survival must give a number"),
        ({"survival": lambda self, z: z[:5]}, "Model", "survival must give a number"),
        ({"survival": lambda self, z, n: 1}, "Model", "name the further argument `population`"),
        ({"offspring": None}, "Model", "needs a function named offspring"),
        ({"trait": None}, "Model", "needs a trait"),
        ({"flows": lambda self: [Flow(1, to="seeds")]}, "Model", "'seeds' is not among"),
        (
            {"stages": ("a",), "flows": lambda self: [Flow(0.5, to="a")]},
            "Parameter",
            "with all flows",
        ),
    ],
)
@pytest.mark.parametrize("study", [cohorts.demography, lambda model: cohorts.simulate(model, 1)])
def test_bad_vital_rates_are_refused_by_name_and_size(study, members, error, message):
    with pytest.raises(
        getattr(cohorts, f"{error}Error"), match=message.replace(r"1\.002 ", r"1\.002\d* ")
    ):
        study(variant(Soay, **members))


def test_a_rate_that_goes_wrong_later_keeps_the_years_before():
    model = variant(
        Soay,
        survival=lambda self, population: 1.4 - population.total() / 2000,
        fecundity=lambda self: 0,
    )
    with pytest.raises(cohorts.SimulationError, match=r"In year \d+: survival is 1\.0") as caught:
        cohorts.simulate(model.replace(), 1000, initial=State(Cohorts(number=[2100], log_mass=3)))
    assert caught.value.partial.abundance[0] == pytest.approx(2100)


def test_endless_growth_stops_before_it_overflows():
    with pytest.raises(cohorts.SimulationError, match="too large to count") as caught:
        cohorts.simulate(variant(Oenothera, fecundity=lambda self: 1e6), 100)
    assert np.isfinite(caught.value.partial.number).all()


@given(st.lists(st.tuples(st.floats(1, 100), st.floats(2.5, 3.2)), min_size=1, max_size=5))
def test_a_start_keeps_its_number_and_mean_size(rows):
    number, size = np.transpose(rows)
    start = cohorts.simulate(Soay(), 0, initial=State(Cohorts(number=number, log_mass=size)))
    assert start.abundance == pytest.approx(number.sum())
    assert start.mean_log_mass == pytest.approx(np.average(size, weights=number))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": State(Cohorts(number=1, log_mass=9))}, "log_mass 9, outside"),
        ({"initial": State(Cohorts(number=1, mass=3))}, "Did you mean 'log_mass'"),
        ({"samples_per_year": 2}, "no season"),
        ({"rtol": 1e-6}, "no season"),
        ({"years": 10**12}, "GB of memory"),
        ({"method": cohorts.Stages()}, r"method=cohorts\.Mesh\(\)"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        cohorts.simulate(Soay(), **{"years": 1} | options)


@pytest.mark.parametrize(
    "crowd",
    [
        lambda z, population: population.total(1),
        lambda z, population: population.total(np.exp(z)),
        lambda z, population: population.interaction(1, z),
        lambda z, population: population.interaction(np.minimum, z, weight=z),
    ],
)
def test_a_value_in_place_of_a_function_is_explained(crowd):
    model = variant(Soay, survival=lambda _, z, population: expit(-crowd(z, population)))
    with pytest.raises(cohorts.ModelError, match="takes a function, and not its value"):
        cohorts.simulate(model, 1)
