import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import cohorts
from cohorts.models import PikeMaternal
from tests.models.plain_pike import maternal_matrix

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "pike_maternal.json").read_text())
PRESETS = dict(enumerate(["interaction", "egg_weight", "temperature", "constant"], start=1))
VARIABLES = ["temperature", "length", "age1_length"]
NEEDED = ["population_growth_rate", "net_reproductive_rate", "generation_time"]
NEEDED += ["stable_distribution", "reproductive_value", "class_elasticity"]


@cache
def analysed(case):
    inputs = dict(REFERENCE["cases"][case]["inputs"])
    model = PikeMaternal.preset(PRESETS[inputs.pop("scenario")], **inputs)
    return model, cohorts.demography(model, quantities=NEEDED, decompose=VARIABLES)


def test_the_defaults_and_presets_are_the_references():
    for number, preset in PRESETS.items():
        expected = REFERENCE["defaults"] | REFERENCE["scenarios"][str(number)]
        parameters = PikeMaternal.preset(preset).parameters
        assert {name: x for name, x in parameters.items() if x is not None} == expected
    assert PikeMaternal().parameters == PikeMaternal.preset("constant").parameters


def test_vital_rates_match_the_reference():
    expected, model = REFERENCE["point_rates_scenario_1"], PikeMaternal.preset("interaction")
    length = np.array(expected["length"])
    found = {
        "survival": model.survival(length, 25),
        "growth_mean": model.growth(length, 25).arguments["mean"],
        "maturity": model.maturity(length),
        "fecundity": model.eggs(length),
        "egg_weight": model.egg_weight(length),
        "offspring_survival": model.offspring_survival(length),
        "offspring_number": model.fecundity(length) * model.offspring_survival(length),
        "age1_mean": model.offspring(length, 25).arguments["mean"],
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-8, err_msg=name)


@pytest.mark.filterwarnings("ignore:Each year growth carries")  # in the cold, declining case
@pytest.mark.parametrize("case", REFERENCE["cases"])
def test_every_case_matches_the_reference(case):
    """The published shares, peaks and rankings follow from these; see docs/pike_maternal.md."""
    (model, life), expected = analysed(case), REFERENCE["cases"][case]["outputs"]
    stable, by_length = life.stable_distribution, life.class_elasticity.sum("age1_length_class")
    eggs = stable * model.fecundity(life.length)
    found = {
        "growth_rate": life.population_growth_rate,
        "net_reproductive_rate": life.net_reproductive_rate,
        "mean_length": (stable * life.length).sum(),
        "mean_age1_length": (stable * life.age1_length).sum(),
        "mean_offspring_survival": (eggs * model.offspring_survival(life.length)).sum()
        / eggs.sum(),
        "reproduction_elasticity": 1 / life.generation_time,
        "mature_elasticity_share": by_length[life.length > model.mature_length_threshold].sum(),
        "elasticity_peak_above_65cm": life.length[
            by_length.where(life.length > 65).argmax("size_class")
        ],
    }
    for name, value in found.items():
        assert value == pytest.approx(expected[name], rel=1e-8), name
    for kind in ("elasticity", "sensitivity"):
        totals = life[f"rate_{kind}"].sum("size_class")
        for variable in VARIABLES:
            wanted = {
                rate.replace("offspring_length", "offspring"): x
                for rate, x in expected[kind][variable].items()
            }
            got = totals.sel(variable=variable).to_series().to_dict()
            assert got == pytest.approx(dict.fromkeys(got, 0) | wanted, abs=1e-6)


def test_profiles_match_the_reference():
    expected, (_, life) = REFERENCE["profiles_scenario_1_coarse"], analysed("scenario_1_coarse")
    found = {
        "length": life.length,
        "age1_length": life.age1_length,
        "stable_length": life.stable_distribution.sum("age1_length_class"),
        "stable_age1_length": life.stable_distribution.sum("size_class"),
        "kernel_elasticity": life.class_elasticity.sum("age1_length_class"),
        "newborn_reproductive_value": np.diagonal(life.reproductive_value),
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-8, atol=1e-15, err_msg=name)
    for variable in VARIABLES:
        profile = life.rate_elasticity.sel(variable=variable, vital_rate="growth")
        np.testing.assert_allclose(
            profile, expected[f"elasticity_to_{variable}_via_growth"], atol=1e-6
        )


@pytest.mark.parametrize(
    ("scenario", "published", "within"), [(1, 0.77, 0.01), (2, 0.79, 0.015), (3, 0.77, 0.01)]
)
def test_the_published_share_of_mature_fish(scenario, published, within):
    life = analysed(f"scenario_{scenario}")[1]
    assert life.class_elasticity.where(life.length > 42).sum() == pytest.approx(
        published, abs=within
    )


def test_the_published_ratios_of_egg_survival():
    by_weight, by_warmth = PikeMaternal.preset("egg_weight"), PikeMaternal.preset("temperature")
    assert by_weight.egg_survival(0.006) / by_weight.egg_survival(0.002) == pytest.approx(24, abs=1)
    warm, cold = (by_warmth.replace(temperature=t).egg_survival(0.003) for t in (13, 8))
    assert warm / cold == pytest.approx(19, abs=1.5)


def test_the_growth_rate_of_the_2014_model():
    model = PikeMaternal(temperature=10.34, offspring_survival_baseline=0.00019)
    life = cohorts.demography(model, quantities="population_growth_rate")
    assert life.population_growth_rate == pytest.approx(1.023, abs=0.02)


def test_sensitivities_are_the_derivatives_of_a_dense_eigenvalue():
    model = PikeMaternal.preset("interaction", mesh_size=31)
    life = cohorts.demography(model, decompose="temperature")

    def growth(name, step):
        parameters = model.parameters | {name: model.parameters[name] * (1 + step)}
        return np.linalg.eigvals(maternal_matrix(parameters)).real.max()

    for name in [
        "temperature",
        "growth_length4",
        "growth_variance_scale",
        "age1_variance",
        "maturity_length",
    ]:
        expected = np.log(growth(name, 1e-6) / growth(name, -1e-6)) / 2e-6
        assert life.elasticity.sel(parameter=name) == pytest.approx(expected, abs=1e-7)
    assert life.rate_sensitivity.sum() == pytest.approx(
        life.sensitivity.sel(parameter="temperature")
    )
    assert "mesh_upper" not in life.parameter


def test_a_simulation_follows_the_dense_matrix():
    model = PikeMaternal.preset("egg_weight", mesh_size=31)
    run, matrix = cohorts.simulate(model, 30), maternal_matrix(model.parameters)
    numbers = run.number.transpose("time", "age1_length_class", "size_class").values.reshape(31, -1)
    np.testing.assert_allclose(numbers[1:], numbers[:-1] @ matrix.T, rtol=1e-9, atol=1e-10)
    plain = cohorts.projection_matrices(model)
    np.testing.assert_allclose(plain.survival + plain.fertility, matrix, atol=1e-12)


def test_the_discretisation_error_is_the_change_on_half_the_classes():
    model = PikeMaternal.preset("interaction", mesh_size=62)
    life = cohorts.demography(model, quantities=NEEDED, discretisation_error=True)
    assert life.population_growth_rate_error == pytest.approx(1.09413 - 1.09161, abs=2e-5)
    assert life.population_growth_rate_error > life.population_growth_rate - 1.09083
