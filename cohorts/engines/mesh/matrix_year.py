"""A matrix model's year and life cycle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.labels import in_order
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.results import MEANINGS, labelled, shared, time_axis
from cohorts.core.run import Method, Request
from cohorts.core.state import Floats, State, require_names
from cohorts.engines.mesh.mesh_run import MeshRun
from cohorts.families.matrix_model import MatrixModel


def matrix_run(model: MatrixModel, request: Request) -> MeshRun:
    return MeshRun(MatrixYear(model, request.method), request)


def life_cycles(model: MatrixModel, request: Request) -> Callable[[int], LifeCycle]:
    return lambda year: MatrixYear(request.model_for(year, model), request.method)


class MatrixYear(LifeCycle):
    recordable = False

    def __init__(self, model: MatrixModel, method: Method) -> None:
        if method.parameters["classes"] is not None:
            raise ParameterError("A MatrixModel has its stages, and no classes to choose.")
        self._stages, self._fished = model._names(), model._fished
        self.size = len(self._stages)
        self._take_up(model)

    def _take_up(self, model: MatrixModel) -> None:
        self.model, self._fertility = model, np.array(model.fertility)
        self._selectivity = np.array(model.harvest_selectivity or [1.0] * self.size)
        self._capture = (model.harvest_rate or 0.0) * self._selectivity
        self._survival = np.array(model.survival) * (1 - self._capture)

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        return vector @ self._survival if backwards else self._survival @ vector

    def reproduce(self, vector: Floats, backwards: bool = False) -> Floats:
        return vector @ self._fertility if backwards else self._fertility @ vector

    def sensitivities(self, stable: Floats, value: Floats) -> dict[str, float]:
        lost = value @ np.array(self.model.survival) @ (self._selectivity * stable)
        return {"harvest_rate": -float(lost)} if self._fished else {}

    def coords(self) -> dict[str, xr.Variable]:
        return {"stage": shared("stage", "stage", self._stages, "")}

    def matrix_coords(self, dim: str) -> dict[str, xr.Variable]:
        return {dim: shared(dim, dim, self._stages, "")}

    def by_class(
        self, name: str, vectors: Floats, unit: str, about: str, leading: Sequence[str] = ()
    ) -> dict[str, xr.Variable]:
        return {name: labelled((*leading, "stage"), vectors, unit, about)}

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        if isinstance(initial, State):
            require_names("State", initial.environment, ["number"])
            numbers = initial._in_order("number", self.model.stages)
        else:
            counted: Any = initial.get("number", ())
            if np.array_equal(initial.get("stage", ()), range(self.size)) and 0 not in self._stages:
                counted = np.asarray(counted)  # that run's stages had no names
            numbers = np.asarray(in_order("The earlier result", counted, self.model.stages))
        if numbers.shape != (self.size,) or not (numbers >= 0).all():
            raise ParameterError(
                f"The start needs {self.size} numbers from 0 up, one for each stage."
            )
        return numbers

    def state_of(self, vector: Floats) -> State:
        return State(number=vector)

    def numbers_in(self, changed: State) -> Floats:
        return self.starting_numbers(changed)

    def follow(self, request: Request) -> None:
        self._request = request

    def begin(self, year: int) -> None:
        if (model := self._request.model_for(year, self.model)) is not self.model:
            self._take_up(model)

    def step(self, vector: Floats) -> tuple[Floats, dict[str, Any]]:
        young = self.reproduce(vector)
        catch = {"catch_number": self._capture @ vector} if self._fished else {}
        observed = {"births": young.sum(), "recruits": young.sum(), **catch}
        return self.survive(vector) + young, observed

    def summaries(self, history: dict[str, Floats]) -> dict[str, Floats]:
        totals = {name: values for name, values in history.items() if name != "number"}
        return {"abundance": history["number"].sum(axis=1), **totals}

    def labelled(self, request: Request, history: dict[str, Floats]) -> xr.Dataset:
        numbers, series = history["number"], self.summaries(history)
        return xr.Dataset(
            {name: shared(name, "time", values, "") for name, values in series.items()}
            | self.by_class("number", numbers, "", MEANINGS["number"], ["time"]),
            {"time": time_axis(request.first_year, len(numbers) - 1, 1), **self.coords()},
            {"layout": "matrix", "census": "as in the matrices"},
        )
