"""Where each size class and stage stands in the vector of a population's numbers."""

from __future__ import annotations

import copy
import dataclasses
import math
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.results import labelled, shared
from cohorts.core.state import Cohorts, Floats, State, require_names
from cohorts.families.projection_model import IntegralProjectionModel
from cohorts.families.trait import Trait

Numbers = dict[str | None, Any]  # as from `Classes.split`


class Classes:
    """The size classes come first, then the stages.

    With two traits the mesh has the shape (second, first), so that all who share a value of the
    second trait lie together. Results have the first trait first.
    """

    def __init__(self, model: IntegralProjectionModel, classes: int | None) -> None:
        first, second = getattr(model, "trait", None), getattr(model, "second_trait", None)
        if not (isinstance(first, Trait) and isinstance(second, Trait | None)):
            raise ModelError(
                f"{type(model).__name__} needs a trait in its class, such as "
                'trait = cohorts.Trait("length", lower=0, upper=100).'
            )
        self.traits = [first] if second is None else [first, second]
        if classes is not None:
            self.traits = _remeshed(self.traits, classes)
        self.stages = list(model.stages)
        self.shape = tuple(trait.classes for trait in reversed(self.traits))
        self.count = math.prod(self.shape)
        self.sizes = [self.traits[0]._midpoints, *(t._midpoints[:, None] for t in self.traits[1:])]
        self.widths = [trait._width for trait in self.traits]
        self.dims = ("size_class", *(f"{trait.name}_class" for trait in self.traits[1:]))

    def at(self, sizes: Floats) -> Classes:
        """For one trait: a class for each of these sizes."""
        other = copy.copy(self)
        other.sizes, other.shape, other.count = [sizes], sizes.shape, len(sizes)
        other.widths = [0.0]
        return other

    def __len__(self) -> int:
        return self.count + len(self.stages)

    def split(self, vector: Any) -> dict[str | None, Any]:
        """Each stage's number by name, and the mesh's numbers under None."""
        if len(self.traits) == 1 and not self.stages:
            return {None: vector}
        stages = zip(self.stages, vector[self.count :], strict=True)
        return {None: vector[: self.count].reshape(self.shape), **dict(stages)}

    def joined(self, parts: dict[str | None, Any]) -> Any:
        """The reverse of `split`. What is left out is zero."""
        if len(self.traits) == 1 and not self.stages and np.shape(parts.get(None, 0)) == self.shape:
            return parts[None]
        vector = np.zeros(len(self))
        vector[: self.count].reshape(self.shape)[...] = parts.get(None, 0)
        vector[self.count :] = [parts.get(stage, 0) for stage in self.stages]
        return vector

    def place(self, wrong: Any) -> str:
        """The first class where `wrong` holds, in words."""
        index = np.argwhere(np.broadcast_to(wrong, self.shape))[0][::-1]
        at = zip(self.traits, self.sizes, index, strict=True)
        return " and ".join(f"{trait.name} {sizes.flat[i]:.6g}" for trait, sizes, i in at)

    def coords(self) -> dict[str, xr.Variable]:
        coords = {
            trait.name: labelled(dim, trait._midpoints, trait.unit, trait.name.replace("_", " "))
            for trait, dim in zip(self.traits, self.dims, strict=True)
        }
        return coords | (
            {"stage": shared("stage", "stage", self.stages, "")} if self.stages else {}
        )

    def labelled(
        self, name: str, vectors: Floats, unit: str, about: str, leading: tuple[str, ...] = ()
    ) -> dict[str, xr.Variable]:
        """A variable over the mesh and, if `vectors` reach that far, one over the stages."""
        mesh = vectors[..., : self.count].reshape(*vectors.shape[:-1], *self.shape)
        mesh = np.swapaxes(mesh, -1, -len(self.shape))
        variables = {name: labelled((*leading, *self.dims), mesh, unit, about)}
        if vectors.shape[-1] > self.count:
            stages = vectors[..., self.count :]
            variables[f"stage_{name}"] = labelled((*leading, "stage"), stages, unit, about)
        return variables

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        if isinstance(initial, xr.Dataset):
            initial = self._as_state(initial)
        if initial.cohorts is None and not initial.environment:
            return np.asarray(self.joined({None: np.full(self.shape, 1000 / self.count)}))
        require_names("State", initial.environment, self.stages)
        parts: dict[str | None, Any] = {}
        for stage, number in initial.environment.items():
            if number.ndim or number < 0:
                raise ParameterError(f"The start's {stage} must be a single number from 0 up.")
            parts[stage] = number
        if initial.cohorts is not None:
            parts[None] = self.counted(initial.cohorts)
        return np.asarray(self.joined(parts))

    def starting_cohorts(self, initial: State | xr.Dataset) -> tuple[Floats, dict[str | None, Any]]:
        """For one trait: a start's sizes as they are, and the numbers there and in the stages."""
        start = self._as_state(initial) if isinstance(initial, xr.Dataset) else initial
        name = self.traits[0].name
        if not start.cohorts:
            return self.sizes[0], self.split(self.starting_numbers(start))
        require_names("Cohorts", start.cohorts.columns, ["number", name])
        stages = self.starting_numbers(State(Cohorts(number=[], **{name: []}), **start.environment))
        sizes, number, trait = start.cohorts.columns[name], start.cohorts.number, self.traits[0]
        sizes = np.where(number > 0, sizes, np.clip(sizes, *trait._midpoints[[0, -1]]))
        return sizes, self.split(stages) | {None: number}

    def state_of(self, vector: Floats) -> State:
        """The reverse of `starting_numbers`."""
        parts = self.split(vector)
        sizes = {
            trait.name: np.broadcast_to(values, self.shape).ravel()
            for trait, values in zip(self.traits, self.sizes, strict=True)
        }
        stages = {stage: parts[stage] for stage in self.stages}
        return State(Cohorts(number=parts[None].ravel(), **sizes), **stages)

    def _as_state(self, census: xr.Dataset) -> State:
        names = [trait.name for trait in self.traits]
        for name in ["number", *names, *(["stage_number"] if self.stages else [])]:
            if name not in census.variables:
                raise ParameterError(
                    f"The model cannot go on from this result, which has no {name!r}. "
                    "Pass a whole result of the same kind of model."
                )
        columns = xr.broadcast(*(census[name] for name in ["number", *names]))
        number, *sizes = (column.values.ravel() for column in columns)
        present = number > 0
        table = {name: values[present] for name, values in zip(names, sizes, strict=True)}
        stages = {stage: census.stage_number.sel(stage=stage).item() for stage in self.stages}
        return State(Cohorts(number=number[present], **table), **stages)

    def counted(self, cohorts: Cohorts) -> Floats:
        """Each cohort is shared between the two nearest classes, which keeps its mean size."""
        require_names("Cohorts", cohorts.columns, ["number", *(t.name for t in self.traits)])
        corners = [(np.zeros(len(cohorts), dtype=int), cohorts.number)]
        for trait in reversed(self.traits):
            sizes = cohorts.columns[trait.name]
            outside = ((sizes < trait.lower) | (sizes > trait.upper)) & (cohorts.number > 0)
            if outside.any():
                raise ParameterError(
                    f"The start has {trait.name} {sizes[outside][0]:g}, outside the trait's range "
                    f"of {trait.lower:g} to {trait.upper:g}."
                )
            position = np.interp(sizes, trait._midpoints, np.arange(trait.classes))
            left = np.minimum(position.astype(int), trait.classes - 2)
            corners = [
                (index * trait.classes + left + step, number * share)
                for index, number in corners
                for step, share in [(0, left + 1 - position), (1, position - left)]
            ]
        numbers = sum(np.bincount(index, number, self.count) for index, number in corners)
        return np.reshape(numbers, self.shape).astype(float)


def _remeshed(traits: list[Trait], classes: int) -> list[Trait]:
    """A second trait is refined in proportion. If it shares the first's classes, it still does."""
    first = dataclasses.replace(traits[0], classes=classes)
    if len(traits) == 1:
        return [first]
    second = traits[1]
    count = max(2, round(second.classes * classes / traits[0].classes))
    shared_classes = second.lower == first.lower and np.isclose(second._width, traits[0]._width)
    upper = first.lower + count * first._width if shared_classes else second.upper
    return [first, dataclasses.replace(second, classes=count, upper=upper)]
