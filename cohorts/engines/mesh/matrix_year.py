"""A matrix model's year and life cycle."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cohorts.compiler.stand_in import refuse
from cohorts.core.datasets import dataset
from cohorts.core.errors import ParameterError
from cohorts.core.labels import in_order
from cohorts.core.life_cycle import LifeCycle, per_step, step_unit
from cohorts.core.model import spec, years_per_step
from cohorts.core.results import MEANINGS, Labelled, labelled, shared, time_axis
from cohorts.core.run import Method, Request
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats, State, Value, require_names
from cohorts.engines.mesh import catch
from cohorts.engines.mesh.baranov import Part
from cohorts.engines.mesh.mesh_run import MeshRun
from cohorts.families.fleets import SHARES, arguments, fates, fleets_of
from cohorts.families.harvest import MORTALITY
from cohorts.families.matrix_model import MatrixModel, shares_by_stage, stage_names, whole_matrix
from cohorts.numerics.step_sizes import SCALE_AT_ZERO

_STEP = 1e-6  # of a parameter's value, for central differences


def matrix_run(model: MatrixModel, request: Request) -> MeshRun:
    return MeshRun(MatrixYear(model, request.method), request)


def life_cycles(model: MatrixModel, request: Request) -> Callable[[int], LifeCycle]:
    return lambda year: MatrixYear(request.model_for(year, model), request.method)


class MatrixYear(LifeCycle):
    recordable = False  # for one run, importing the compiler would cost more than it saves

    def __init__(self, model: MatrixModel, method: Method) -> None:
        if method.parameters["classes"] is not None:
            raise ParameterError("A MatrixModel has its stages, and no classes to choose.")
        self._stages, self._fished = stage_names(model), spec(model).harvest
        self.size = len(self._stages)
        self.time_step = years_per_step(model)
        self.births_apart = not whole_matrix(model)
        self._take_up(model)
        self.lacks_survival = self.size > 1 and not self._unfished.any()

    def _take_up(self, model: MatrixModel) -> None:
        self.model = model
        self._selectivity = np.array(model.harvest_selectivity or [1.0] * self.size)
        self._survival = self._unfished = np.array(whole_matrix(model) or model.survival)
        self._fertility = np.array(model.fertility or np.zeros_like(self._survival))
        self._held = np.ones(self.size)  # the population that a quota is taken from
        self._parts = _parts_of(model) if self._fished in catch.ALL_SEASON else []
        if self._fished and not catch.has_quota(model):
            self._survival = self._unfished * self._capture(self._held).spared

    def _capture(self, vector: Floats) -> catch.Capture:
        if not self._parts:
            return catch.in_a_pulse(self.model, self._selectivity, vector, {})
        survival = self._unfished.sum(axis=0)
        return catch.through_the_season(self.model, self._parts, survival, vector, {})

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        return np.asarray(vector @ self._survival if backwards else self._survival @ vector)

    def reproduce(self, vector: Floats, backwards: bool = False) -> Floats:
        return np.asarray(vector @ self._fertility if backwards else self._fertility @ vector)

    def matrices(self) -> tuple[Floats, Floats]:
        return self._survival, self._fertility

    def sensitivities(self, stable: Floats, value: Floats) -> dict[str, float]:
        if not self._fished:
            return {}
        if spec(self.model).fleets:
            named = (x for own in fleets_of(self.model).values() for x in arguments(own).values())
            names = [
                x for x in named if isinstance(x, str) and type(getattr(self.model, x)) is float
            ]
            worth = (value @ self._unfished) * stable
            return {name: float(worth @ self._spared_by(name)) for name in names}
        survival = self._survival * self.time_step if self._fished == MORTALITY else self._unfished
        return {self._fished: -float(value @ survival @ (self._selectivity * stable))}

    def _spared_by(self, name: str) -> Floats:
        """The derivative of the fleets' factor on survival. At a limit it is one-sided."""
        from cohorts.numerics.differences import derivative  # scipy is slow to import

        level, other = self.model.parameters[name], copy.copy(self)

        def spared(step: float) -> Value:
            try:
                other._take_up(self.model.replace(**{name: level + step}))
            except ParameterError:
                return np.nan
            return other._capture(self._held).spared

        return derivative(spared, _STEP * (level or SCALE_AT_ZERO))

    def coords(self) -> dict[str, Labelled]:
        return {"stage": shared("stage", "stage", self._stages, "")}

    def matrix_coords(self, dim: str) -> dict[str, Labelled]:
        return {dim: labelled(dim, self._stages, "", per_step(MEANINGS[dim], self.time_step))}

    def by_class(
        self, name: str, vectors: Floats, unit: str, about: str, leading: Sequence[str] = ()
    ) -> dict[str, Labelled]:
        return {name: labelled((*leading, "stage"), vectors, unit, about)}

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        if isinstance(initial, State):
            require_names("State", initial.environment, ["number"])
            numbers = initial._aligned_by_labels("number", self.model.stages)
        else:
            numbers = self._by_stage(initial, "number")
        if numbers.shape != (self.size,) or not (numbers >= 0).all():
            raise ParameterError(
                f"The start needs {self.size} numbers from 0 up, one for each stage."
            )
        return numbers

    def _by_stage(self, census: xr.Dataset, name: str) -> Floats:
        counted: Any = census.get(name, ())
        if np.array_equal(census.get("stage", ()), range(self.size)) and 0 not in self._stages:
            counted = np.asarray(counted)  # that run's stages had no names
        return np.asarray(in_order("The earlier result", counted, self.model.stages))

    def state_of(self, vector: Floats) -> State:
        return State(number=vector)

    def numbers_in(self, changed: State) -> Floats:
        return self.starting_numbers(changed)

    def follow(self, request: Request) -> None:
        self._request = request

    def begin(self, year: int) -> None:
        if (model := self._request.model_for(year, self.model)) is not self.model:
            self._take_up(model)

    def standing_in(self, forced: dict[str, Value]) -> MatrixYear:
        """The year with a `Recorded` harvest. Any other parameter may have made the matrices."""
        if forced.keys() - catch.effort_parameters(self.model):
            refuse("only the harvest of a matrix model can be an input")
        other = copy.copy(self)
        other.model = with_stand_ins(self.model, forced)
        return other

    def step(self, vector: Value) -> tuple[Value, dict[str, Value]]:
        if not self.births_apart:
            return self._survival @ vector, {}
        young = self._fertility @ vector
        observed = {"births": young.sum(), "recruits": young.sum()}
        if not self._fished:
            return self._survival @ vector + young, observed
        capture = self._capture(vector)
        landed = {fleet: vector * chance for fleet, chance in capture.landed.items()}
        observed |= catch.observed(self.model, capture, landed, vector, None, "stage")
        return self._unfished @ (capture.spared * vector) + young, observed

    def series(self, history: dict[str, Floats]) -> dict[str, Floats]:
        by_fleet = catch.fleet_totals(self.model, history)
        return _summaries(history) | by_fleet | {"number": history["number"]}

    def labelled(self, request: Request, history: dict[str, Floats]) -> xr.Dataset:
        numbers, series = history["number"], _summaries(history)
        variables = {name: shared(name, "time", values, "") for name, values in series.items()}
        variables |= self.by_class("number", numbers, "", MEANINGS["number"], ["time"])
        if (caught := history.get("catch_by_stage")) is not None:
            variables["catch_by_stage"] = self._catch_by_stage(request, caught)
        variables |= catch.by_fleet(self.model, request, history, ("", ""), self._catch_by_stage)
        catch.warn_of_shortfall(self.model, request, history)
        time = time_axis(request.first_year, len(numbers) - 1, 1)
        time.attrs["units"] = step_unit(self.time_step)
        for variable in variables.values():
            variable.attrs["long_name"] = per_step(variable.attrs["long_name"], self.time_step)
        coords = {"time": time, **self.coords()}
        return dataset("matrix", variables, coords, census="as in the matrices")

    def _catch_by_stage(self, request: Request, rows: Floats | list[Floats]) -> Labelled:
        caught = np.array(rows)
        if isinstance(request.initial, xr.Dataset) and "catch_by_stage" in request.initial:
            caught[0] = self._by_stage(request.initial, "catch_by_stage")
        return shared("catch_by_stage", ("time", "stage"), caught, "")


def _parts_of(model: MatrixModel) -> list[Part]:
    """The fleets' rates are for a step, and their F is per year."""
    step, fleets = np.full(len(model.survival), years_per_step(model)), fleets_of(model).items()
    shares = {name: [shares_by_stage(model, getattr(x, y)) for y in SHARES] for name, x in fleets}
    return [Part(1.0, {name: fates(step, *own) for name, own in shares.items()})]


def _summaries(history: dict[str, Floats]) -> dict[str, Floats]:
    totals = {name: x for name, x in history.items() if x.ndim == 1 and name != catch.SHORTFALL}
    return {"abundance": history["number"].sum(axis=1), **totals}
