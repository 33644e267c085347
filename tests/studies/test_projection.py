from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import cohorts
from cohorts import Cohorts
from cohorts.models import Perch, PikeCannibalism
from tests.examples import Bertalanffy, slow
from tests.models.plain_perch import plain_rates
from tests.studies.test_equilibrium import Annual

PERCH = Perch(window_lower=0, window_upper=0.4)


@cache
def steady(model):
    return cohorts.equilibrium(model)


def projected(model, mesh_size):
    return cohorts.demography(cohorts.as_projection(model, mesh_size, initial=steady(model)))


def misses(life, census):
    """How far the mesh is from the life table of the equilibrium's cohorts."""
    number, fecundity = census.number.values[::-1], census.fecundity.values[::-1]
    # The young that those now of each age will still have, per head; a newborn's is 1.
    value = (np.cumsum((number * fecundity)[::-1])[::-1] - number * fecundity) / number
    sizes = np.log(census.irreversible_mass.values[::-1])
    stable, their_sizes = life.stable_distribution, np.log(life.irreversible_mass)
    worth = life.reproductive_value / life.reproductive_value.isel(size_class=0).max()
    older = their_sizes > their_sizes[0]

    def mean(values, weights):
        return float((values * weights * older).sum() / (weights * older).sum())

    return np.abs(
        [
            life.population_growth_rate.item() - 1,
            float((stable * older).sum()) / (number[1:].sum() / number.sum()) - 1,
            mean(their_sizes, stable) - np.average(sizes[1:], weights=number[1:]),
            mean(worth, stable) / np.average(value[1:], weights=number[1:]) - 1,
            mean(their_sizes, stable * worth) - np.average(sizes[1:], weights=(number * value)[1:]),
            life.generation_time.item()
            / np.average(np.arange(len(number)), weights=number * fecundity)
            - 1,
        ]
    )


def test_perch_on_a_mesh_tends_to_the_life_table_of_its_cohorts():
    life = projected(PERCH, 200)
    coarse, fine = misses(projected(PERCH, 25), steady(PERCH)), misses(life, steady(PERCH))
    assert fine[0] < 1e-3
    assert fine.max() < 3e-3
    assert fine.max() < coarse.max() / 10
    assert life.state_ratio.where(life.stable_distribution.sum("size_class") > 0).min() < 0.3
    assert life.class_elasticity.sum() == pytest.approx(1)
    assert cohorts.plots.overview(life)[0].get_xlabel() == "length (mm)"


class Crowded(Bertalanffy):
    def fecundity(self, fish, lake):
        return super().fecundity(fish, lake) / (1 + lake.total(lambda other: 1))


def test_a_length_only_model_has_its_closed_form_life_expectancy():
    life = projected(Crowded(), 300)
    assert life.population_growth_rate == pytest.approx(1, abs=1e-3)
    assert life.life_expectancy == pytest.approx(1 / (1 - np.exp(-0.9)), rel=1e-6)


def probes_of(length):
    mass = (length / 57.6) ** (1 / 0.317)
    return Cohorts(number=1 + 0 * mass, irreversible_mass=mass, reversible_mass=0.74 * mass)


def test_probes_eat_what_plain_numpy_says():
    model, probes = PERCH.replace(window_upper=0.5), probes_of(np.array([20.0, 150, 450]))
    found = cohorts.probe(model, probes, initial=steady(model))
    season = cohorts.simulate(model, 1, initial=steady(model), samples_per_year=720, rtol=1e-10)
    for k in (0, 50, 359):
        now = season.isel(time=2 * k + 1).dropna("cohort", subset=["number"])
        x, y = (
            np.append(getattr(probes, name), now[name])
            for name in ("irreversible_mass", "reversible_mass")
        )
        plain = plain_rates(
            SimpleNamespace(**model.parameters),
            now.resource.item(),
            np.append([0, 0, 0], now.number),
            x,
            y,
        )
        np.testing.assert_allclose(
            found.diet[k].T, [plain.plankton[:3], plain.fish[:3]], rtol=1e-5, atol=1e-20
        )
        np.testing.assert_allclose(found.net_production[k], (plain.dx + plain.dy)[:3], rtol=1e-5)


@pytest.mark.parametrize(("upper", "shortest"), [(0.4, None), (0.5, 400), slow(0.6, 300)])
def test_the_published_lengths_from_which_perch_can_live_on_fish(upper, shortest):
    model, length = PERCH.replace(window_upper=upper), np.arange(250, 600, 2.0)
    balance = cohorts.probe(model, probes_of(length), initial=steady(model)).mean("day")
    thriving = length[balance.net_production > 0]
    assert (thriving[0] if len(thriving) else None) == pytest.approx(shortest, abs=10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cohorts.as_projection(PikeCannibalism()), "is no cohort model"),
        (lambda: cohorts.as_projection(Annual()), "depend on age"),
        (lambda: cohorts.as_projection(PERCH, 1), "mesh_size must be"),
        (
            lambda: cohorts.simulate(cohorts.as_projection(Crowded(), 9), 1),
            "Use cohorts.demography",
        ),
        (lambda: cohorts.probe(Crowded(), Cohorts(number=1, lenght=5)), "Did you mean 'length'"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        call()
