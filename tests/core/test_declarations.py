"""Slips in a model's class or its values are explained, in the library's own words."""

import abc
from typing import Annotated, Literal

import cloudpickle
import numpy as np
import pandas as pd
import pydantic
import pytest

import cohorts
from cohorts import CohortsWarning, MatrixModel, ModelError, ParameterError, parameter
from cohorts.core.model import Model
from tests.examples import Bertalanffy, Daphnia, Memoryless


def declaring(kind, default, **options):
    return type(
        "Mine", (Model,), {"__annotations__": {"x": kind}, "x": parameter(default, **options)}
    )


@pytest.mark.parametrize(
    ("kind", "default", "value", "message"),
    [
        (float, 1, "lots", "x cannot be 'lots': it must be a number."),
        (int | None, 1, 2.5, "x cannot be 2.5: it must be a whole number."),
        (bool, True, "maybe", "x cannot be 'maybe': it must be True or False."),
        (Literal[1, 2], 1, 3, "x cannot be 3: it must be 1 or 2."),
        (float | str, 1, [1], "x cannot be [1]: it must be a number or text."),
        (float | tuple[float, ...], 1, [1, "a"], "x cannot be 'a' at [1]: it must be a number."),
        (tuple[float, ...], (), 3, "x cannot be 3: it must be a list."),
        (tuple[float, ...], (), [1, np.nan], "x must be a finite number, not nan at [1]."),
        (tuple[float, float], (1, 2), [1], "x cannot be [1]: an entry is missing."),
        (dict[str, float], {}, {"a": None}, "x cannot be None at ['a']: it must be a number."),
        (Annotated[int, pydantic.Field(gt=0)], 1, 0, "x cannot be 0: it must be > 0."),
    ],
)
def test_a_bad_value_is_explained(kind, default, value, message):
    with pytest.raises(ParameterError) as caught:
        declaring(kind, default)(x=value)
    assert str(caught.value) == message


@pytest.mark.parametrize("kind", [np.ndarray, np.float64, pd.DataFrame | None, "Unknown"])
def test_a_type_that_cannot_be_declared_is_explained(kind):
    with pytest.raises(ModelError, match=r"x cannot (have the type|be read)") as caught:
        declaring(kind, None)
    assert "pydantic" not in str(caught.value)
    assert caught.value.__suppress_context__


@pytest.mark.parametrize("entry", [np.nan, None, "", -0.1, 1.0000001])
def test_a_bad_entry_is_named_by_its_stages(entry):
    with pytest.raises(ParameterError, match=r"at \[1\]\[0\] \(row 'cow', column 'calf'\)"):
        MatrixModel(survival=[[0, 0], [entry, 0.6]], fertility=np.eye(2), stages=["calf", "cow"])


def test_a_list_that_breaks_its_range_is_warned_of():
    with pytest.warns(CohortsWarning, match=r"<= 1, not 2 at \[1\]"):
        declaring(list[float], [0], within=(0, 1))(x=[0, 2])


def test_models_do_not_share_a_list():
    kind = declaring(list[float], [1.0])
    kind().x.append(2)
    assert kind().x == [1]
    assert len({kind(), kind(), kind(x=[3])}) == 2


def test_a_default_that_is_assigned_later_is_warned_of():
    class Mine(Memoryless, abc.ABC):
        staying = 0.25

    cloudpickle.loads(cloudpickle.dumps(Mine))()
    Mine.staying = 0.75
    with pytest.warns(CohortsWarning, match=r"Mine.staying was assigned.*Mine\(staying="):
        assert Mine().staying == 0.25


def test_defaults_come_from_the_base_in_which_python_finds_them():
    class Fertile(Memoryless):
        breeding = 2

    class Hardy(Memoryless):
        staying = 0.9

    class Fished:
        harvest_rate = 0.1

    class All(Fished, Fertile, Hardy):
        pass

    assert (All().breeding, All().staying, All().harvest_rate) == (2, 0.9, 0.1)


def test_a_misspelt_default_is_warned_of_unless_it_is_read():
    with pytest.warns(CohortsWarning, match=r"breding does nothing.*mean 'breeding'"):
        cohorts.simulate(type("Mine", (Memoryless,), {"breding": 2})(), 1)

    class Twice(Memoryless):
        breeding2: float = 2

        @property
        def young(self):
            return sum(self.breeding2 for _ in "ab")

    cohorts.simulate(Twice(), 1)
    with pytest.raises(ParameterError, match=r"plain attribute.*cohorts.parameter\(2\)"):
        Twice(breeding2=3)


def test_a_function_meant_for_a_food_webs_equations_is_warned_of():
    class Web(cohorts.models.FoodWeb):
        def functional_response(self, prey):
            return prey

        def mean_growth(self, run):
            return run.total_biomass.diff("time").mean()

        def plot_feeding(self, axes):
            return axes

    with pytest.warns(CohortsWarning) as caught:
        cohorts.simulate(Web(), 0)
    assert [str(x.message).split(":")[0] for x in caught] == [
        "Web.functional_response does nothing"
    ]


@pytest.mark.parametrize("name", ["seed", "time", "number", "count"])
def test_a_stage_may_have_a_name_that_results_use(name):
    class Annual(cohorts.IntegralProjectionModel):
        stages = (name, "plant")

        def flows(self, population):
            return [
                cohorts.Flow(1 / getattr(population, name), origin=name, to="plant"),
                cohorts.Flow(8, origin="plant", to=name, birth=True),
            ]

    run = cohorts.simulate(Annual(), 1, initial=cohorts.State(**{name: 10, "plant": 2}))
    assert run.stage_number.sel(stage=[name, "plant"])[-1].values == pytest.approx([16, 1])
    with pytest.raises(ModelError, match=f"cannot use the name '{name}'"):
        type("Both", (Annual,), {"trait": cohorts.Trait(name, 0, 1)})


class Lagged(Memoryless):
    old_breeding: float | None = parameter(None, lag_of="breeding")

    def fecundity(self):
        return self.old_breeding


def test_the_lag_of_a_constant_is_that_constant():
    grid = cohorts.sweep(Lagged(), {"breeding": [0.2, 0.7]}, 2)
    np.testing.assert_allclose(grid.abundance.sel(time=2), [490, 1440])
    life = cohorts.demography(Lagged())
    assert life.sensitivity.sel(parameter="breeding") == pytest.approx(1)


def test_a_compiled_model_follows_the_constant_too():
    class Slow(Bertalanffy):
        risk: float = parameter(0.3)
        old_risk: float | None = parameter(None, lag_of="risk")

        def mortality(self, fish, lake):
            return self.old_risk / self.season_length

    for risk in (0.3, 0.6):
        start = cohorts.State(cohorts.Cohorts(number=[1], length=20, age=2))
        run = cohorts.simulate(Slow(eggs=0, risk=risk), 1, initial=start)
        assert run.abundance[1] == pytest.approx(np.exp(-risk), rel=1e-5)


def test_a_lag_that_stays_apart_from_its_constant_is_warned_of():
    with pytest.warns(CohortsWarning, match="old_breeding stays at 0 in every year"):
        cohorts.simulate(Lagged(old_breeding=0), 2)


@pytest.mark.parametrize("name", ["_checked", "_in_order", "_by_stage", "_inherit", "_stage_count"])
def test_a_private_helper_may_have_a_plain_name(name):
    own = type("Own", (cohorts.MatrixModel,), {name: lambda self: None})
    model = type("Heir", (own,), {})(survival=[[0, 0], [0.5, 0]], fertility=[[1, 4], [0, 0]])
    assert cohorts.demography(model).population_growth_rate == pytest.approx(2)


def test_a_tiny_state_is_accurate_once_it_is_not_negligible():
    class Tiny(Bertalanffy):
        length = cohorts.individual_state(unit="mm", above=0, negligible=1e-20)

    def error(kind):
        start = cohorts.State(cohorts.Cohorts(number=[1], length=[1e-15], age=1))
        model = kind(eggs=0, growth_rate=60, final_length=1e-14)
        run = cohorts.simulate(model, 1, initial=start, samples_per_year=10)
        return abs(run.max_length[1] / (1e-14 - 9e-15 * np.exp(-6)) - 1)

    assert error(Tiny) < 1e-6 < error(Bertalanffy) / 10


class Described(Daphnia):
    length = cohorts.individual_state(within=(0, 1), about="length over the greatest")
    resource = cohorts.environment(within=(0, 3), about="edible algae")


def test_what_a_variable_is_about_labels_the_result():
    run = cohorts.simulate(Described(), 0)
    assert run.length.long_name == "length over the greatest"
    assert run.resource.long_name == "edible algae"


def test_an_environment_outside_its_range_is_refused():
    with pytest.raises(ParameterError, match="resource must be >= 0 and <= 3"):
        cohorts.simulate(Described(), 1, initial=Described().start().replace(resource=3.5))


@pytest.mark.parametrize("declare", [cohorts.individual_state, cohorts.environment])
def test_a_range_needs_two_numbers(declare):
    with pytest.raises(ModelError, match="within takes two numbers"):
        declare(within=(0, None))


def test_a_value_in_place_of_a_sums_function_is_explained():
    class Crowded(Bertalanffy):
        def mortality(self, fish, lake):
            return lake.total(fish.length)

    with pytest.raises(ModelError, match=r"lake\.total takes a function, and not its value"):
        cohorts.simulate(Crowded(), 1)
