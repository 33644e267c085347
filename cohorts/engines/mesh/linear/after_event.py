"""A life cycle whose year ends with an event that leaves a share of each class."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, SimulationError, Unsupported, warn
from cohorts.core.life_cycle import NOT_PER_HEAD, STOCKED, LifeCycle, needs_initial
from cohorts.core.model import Model
from cohorts.core.results import Labelled
from cohorts.core.run import after_event
from cohorts.core.state import Floats, State
from cohorts.engines.euler_lotka import sensitivity_to
from cohorts.engines.mesh.linear.mesh_life_cycle import MeshLifeCycle
from cohorts.engines.mesh.replayed_year import AnyYear

_RARE = 1e-20  # of the population: the number that stands in for an empty class
_STEP, _NOISE = 1e-5, 1e-12  # of a parameter, and of λ
_WIDE_STEP = 0.3  # of a parameter, to move a threshold past some class


class AfterEvent(LifeCycle):
    def __init__(self, cycle: LifeCycle, year: AnyYear, met: Floats | None) -> None:
        """`met` are the numbers that the event meets, if a population is held."""
        self._cycle, self._model, self._year = cycle, year.model, year
        self.size, self.small, self.time_step = cycle.size, cycle.small, cycle.time_step
        self.births_apart, self.lacks_survival = cycle.births_apart, cycle.lacks_survival
        self._require_shares()
        few, many = (self._kept_of(np.full(self.size, x), self._model) for x in (_RARE, 1 / _RARE))
        crowded = not np.allclose(few, many, rtol=1e-9, atol=0)
        if crowded and met is None:
            reason = needs_initial("its event depends on density", "initial=model.start()")
            raise Unsupported(type(self._model).__name__, reason)
        self.held = cycle.held or crowded
        self._met = np.ones(self.size) if met is None else met + _RARE * (met.sum() or 1)
        self._kept = self._kept_of(self._met, self._model)
        if isinstance(cycle, MeshLifeCycle):
            cycle.kept = self._kept

    def _after(self, numbers: Floats, model: Model) -> Floats:
        return after_event(model, self._year.state_of(numbers), 0, self._year.numbers_in)

    def _kept_of(self, numbers: Floats, model: Model) -> Floats:
        return self._after(numbers, model) / numbers

    def _require_shares(self) -> None:
        """Any two classes differ in some bit of their places, so a move between them shows."""
        if self._after(np.full(self.size, _RARE), self._model).sum() > math.sqrt(_RARE):
            raise Unsupported(type(self._model).__name__, STOCKED)
        for bit in range((self.size - 1).bit_length()):
            some = ((np.arange(self.size) >> bit) % 2).astype(float)
            if any(self._after(x, self._model) @ (1 - x) > _NOISE for x in (some, 1 - some)):
                raise Unsupported(type(self._model).__name__, NOT_PER_HEAD)

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        if backwards:
            return self._cycle.survive(self._kept * vector, backwards)
        return self._kept * self._cycle.survive(vector)

    def reproduce(self, vector: Floats, backwards: bool = False) -> Floats:
        if backwards:
            return self._cycle.reproduce(self._kept * vector, backwards)
        return self._kept * self._cycle.reproduce(vector)

    def sensitivities(self, stable: Floats, value: Floats) -> dict[str, float]:
        worth = value * self._cycle.project(stable)
        growth = float(worth @ self._kept)
        found = self._cycle.sensitivities(stable, self._kept * value)

        def relative_growth(model: Model) -> float:
            return float(worth @ self._kept_of(self._met, model) / growth)

        for name, level in self._model.parameters.items():
            if type(level) is not float or (
                isinstance(self._cycle, MeshLifeCycle) and name not in found
            ):
                continue
            slope = sensitivity_to(self._model, name, relative_growth, _STEP, _NOISE)
            if slope == 0 and self._moves_a_threshold(name, level):
                slope = math.nan
                warn(f"The sensitivity to {name} is NaN: it moves a threshold in the event.")
            found[name] = found.get(name, 0.0) + growth * slope
        return found

    def _moves_a_threshold(self, name: str, level: float) -> bool:
        try:
            others = [self._model.replace(**{name: level * (1 + x * _WIDE_STEP)}) for x in (-1, 1)]
            return any((self._kept_of(self._met, x) != self._kept).any() for x in others)
        except ParameterError, SimulationError:
            return False

    def decomposition(
        self, stable: Floats, value: Floats, variables: Sequence[str]
    ) -> dict[str, Labelled]:
        return self._cycle.decomposition(stable, self._kept * value, variables)

    def check_mesh(self, stable: Floats, value: Floats) -> float | None:
        return self._cycle.check_mesh(stable, self._kept * value)

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        return self._cycle.starting_numbers(initial)

    def coords(self) -> dict[str, Labelled]:
        return self._cycle.coords()

    def matrix_coords(self, dim: str) -> dict[str, Labelled]:
        return self._cycle.matrix_coords(dim)

    def by_class(
        self, name: str, vectors: Floats, unit: str, about: str, leading: Sequence[str] = ()
    ) -> dict[str, Labelled]:
        return self._cycle.by_class(name, vectors, unit, about, leading)
