import pickle
from typing import Literal

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.core import results
from cohorts.core.model import Model
from cohorts.models import Perch


class Kinds(Model):
    count: int = 0  # not a parameter
    stages: int = cohorts.parameter(4, above=0)
    linked: bool = cohorts.parameter(True)
    shape: Literal["tent", "bell"] = cohorts.parameter("tent")
    rate = cohorts.parameter(2)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"voracty": 1}, "no parameter 'voracty'. Did you mean 'voracity'"),
        ({"voracity": -1}, "voracity must be >= 0, not -1"),
        ({"voracity": np.nan}, "voracity must be a finite number, not nan"),
        ({"voracity": np.inf}, "voracity must be a finite number"),
        ({"voracity": "lots"}, "voracity cannot be 'lots'"),
        ({"voracity": None}, "voracity cannot be None"),
        ({"voracity": [1, 2]}, r"voracity cannot be \[1, 2\]"),
        ({"voracity": True}, "voracity must be a number"),
        ({"birth_mass": 0}, "birth_mass must be > 0"),
        ({"gonad_efficiency": 1.1}, "gonad_efficiency must be >= 0 and <= 1"),
        ({"window_lower": 0.3}, "window_lower < window_optimum < window_upper"),
    ],
)
def test_bad_parameters_are_refused_by_name(parameters, message):
    for make in (Perch, Perch().replace, Perch.preset("single_cohort").replace):
        with pytest.raises(cohorts.CohortsError, match=message) as caught:
            make(**parameters)
        assert isinstance(caught.value, ValueError)


def test_values_take_the_declared_type():
    model = Kinds(stages=np.int64(3), linked="false", shape="bell", rate="2.5")
    assert dict(model.parameters) == {"stages": 3, "linked": False, "shape": "bell", "rate": 2.5}
    assert type(model.stages) is int
    with pytest.raises(cohorts.ParameterError, match="'tent' or 'bell'"):
        Kinds(shape="box")
    with pytest.raises(cohorts.ParameterError, match=r"stages cannot be 2\.5"):
        Kinds(stages=2.5)


def test_a_model_cannot_be_changed():
    model = Perch()
    with pytest.raises(AttributeError, match=r"replace\(voracity="):
        model.voracity = 1
    with pytest.raises(TypeError):
        model.parameters["voracity"] = 1
    assert model.replace(voracity=1).voracity == 1
    assert model.voracity == 200


@given(st.floats(0, 1e6), st.sampled_from(list(Perch.presets)))
def test_a_model_survives_repr_and_pickling(voracity, preset):
    for model in (Perch(voracity=voracity), Perch.preset(preset, voracity=voracity)):
        for copy in (eval(repr(model)), pickle.loads(pickle.dumps(model))):
            assert copy == model
            assert hash(copy) == hash(model)


def test_replace_keeps_a_presets_start():
    model = Perch.preset("four_year").replace(voracity=500)
    assert cohorts.simulate(model, 0).resource.item() == 16.64636
    with pytest.raises(cohorts.ParameterError, match="Did you mean 'four_year'"):
        Perch.preset("fouryear")


def test_a_presets_start_function_says_where_its_run_starts():
    class Richer(Perch):
        def start(self):
            return super().start().replace(resource=9)

    for kind in (Perch, Richer):
        start = kind.preset("four_year").replace(voracity=500).start()
        assert start.resource == 16.64636
    assert (
        Richer().start().resource == Richer.preset("as_printed", voracity=1).start().resource == 9
    )
    assert pickle.loads(pickle.dumps(Perch.preset("four_year"))) == Perch.preset("four_year")


def test_a_subclass_can_change_a_default_and_keeps_the_range():
    class Southern(Perch):
        season_length = 120

    assert (Southern().season_length, Perch().season_length) == (120, 90)
    with pytest.raises(cohorts.ModelError, match="bad default: season_length must be > 0"):
        type("Wrong", (Perch,), {"season_length": -1})


@pytest.mark.parametrize("name", ["yield", "sizes", "mean", "abundance", "time", "replace"])
@pytest.mark.parametrize("declare", [lambda: cohorts.parameter(1), cohorts.individual_state])
def test_clashing_names_are_refused_where_they_are_declared(name, declare):
    with pytest.raises(cohorts.ModelError, match=name):
        type("Clash", (cohorts.CohortModel,), {name: declare()})


def test_every_attribute_of_a_dataset_is_a_refused_name():
    attributes = {name for name in dir(xr.Dataset) if not name.startswith("_")}
    assert attributes <= set(results._DATASET_ATTRIBUTES)
    assert not attributes & set(results.MEANINGS)


def test_descriptions_come_from_the_declaration():
    model = Perch(voracity=123)
    line = next(line for line in model.describe().splitlines() if line.startswith("voracity "))
    assert line.split() == "voracity 123 L/d mm^-σ β >= 0 strength of cannibalism".split()  # noqa: SIM905
    assert "dwarfs_giants" in model.describe()
    assert "&gt;= 0" in model._repr_html_()
