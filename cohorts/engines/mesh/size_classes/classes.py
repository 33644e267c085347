"""Where each size class and stage stands in the vector of a population's numbers."""

import copy
import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from cohorts.compiler.replay.recording import Recorded, end_to_end
from cohorts.core import memory
from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.results import Labelled, labelled, require_to_go_on, shared
from cohorts.core.state import Cohorts, Floats, Integers, State, Value, require_names
from cohorts.families.projection_model import IntegralProjectionModel, traits_of
from cohorts.families.trait import Category, Trait

Numbers = dict[str | None, Value]  # as from `Classes.split`

_VECTORS = 8  # over all classes, which the least work holds at once


class Classes:
    """The size classes come first, then the stages.

    With two traits the mesh has the shape (second, first), so that all who share a value of the
    second trait lie together. Results have the first trait first. The second may be a `category`,
    and `traits` are only the continuous ones. A category may also be alone, with a class for each
    of its values. `names` and `sizes` are those of both kinds, and are empty for stages alone.

    The `stock` is who is counted and fished, and has the `shape`. It is the mesh, or for a model
    without a trait the stages.
    """

    def __init__(self, model: IntegralProjectionModel, classes: int | None) -> None:
        self.traits, self.category = _checked_traits(model)
        if classes is not None:
            self.traits = _remeshed(self.traits, classes)
        self.stages = list(model.stages)
        self.names = [trait.name for trait in self.traits]
        self.dims = tuple(f"{x if k else 'size'}_class" for k, x in enumerate(self.names))
        axes = [trait._midpoints for trait in self.traits]
        if self.category:
            self.names.append(self.category.name)
            self.dims += (self.category.name,)
            axes.append(self.category._array)
        self.sizes = [*axes[:1], *(values[:, None] for values in axes[1:])]
        self.widths = [trait._width for trait in self.traits]
        self.shape = tuple(map(len, reversed(axes)))
        self.count = math.prod(self.shape)
        memory.require(8.0 * _VECTORS * self.count, f"{self.count:,} classes need", "Use fewer.")
        if not self.names:
            self.shape, self.count, self.dims = (len(self.stages),), 0, ("stage",)

    def at(self, sizes: Floats) -> Classes:
        """For one trait: a class for each of these sizes."""
        other = copy.copy(self)
        other.sizes, other.shape, other.count = [sizes], sizes.shape, len(sizes)
        other.widths = [0.0]
        return other

    def __len__(self) -> int:
        return self.count + len(self.stages)

    @property
    def nobody(self) -> Numbers:
        mesh = np.zeros(self.shape) if self.names else 0.0
        return {None: mesh, **dict.fromkeys(self.stages, 0.0)}

    def split(self, vector: Value) -> Numbers:
        """Each stage's number by name, and the mesh's numbers under None."""
        if len(self.shape) == 1 and not self.stages:
            return {None: vector}
        mesh = vector[: self.count].reshape(self.shape) if self.names else 0.0
        return {None: mesh} | {x: vector[k] for k, x in enumerate(self.stages, self.count)}

    def joined(self, parts: Numbers) -> Value:
        """The reverse of `split`. What is left out is zero."""
        mesh, stages = parts.get(None, 0), [parts.get(stage, 0) for stage in self.stages]
        if len(self.shape) == 1 and not stages and np.shape(mesh) == self.shape:
            return mesh
        if any(isinstance(x, Recorded) for x in [mesh, *stages]):
            if not (self.names and stages):
                return end_to_end(stages or [mesh])
            return end_to_end([mesh, end_to_end(stages)])
        vector = np.zeros(len(self))
        if self.names:
            vector[: self.count].reshape(self.shape)[...] = mesh
        vector[self.count :] = stages
        return vector

    def stock(self, parts: Numbers) -> Value:
        return parts.get(None, 0.0) if self.names else self.joined(parts)

    def of_stock(self, values: Value) -> Numbers:
        """The reverse of `stock`."""
        return {None: values} if self.names else self.split(values * np.ones(self.shape))

    def blocks(self, rows: int) -> Integers:
        """For each class its block: one of so many equal `rows` of the mesh, or else a stage."""
        mesh = np.arange(self.count) * rows // max(self.count, 1)
        return np.append(mesh, mesh.max(initial=-1) + 1 + np.arange(len(self.stages)))

    def place(self, wrong: Value) -> str:
        """The first class where `wrong` holds, in words."""
        index = np.argwhere(np.broadcast_to(wrong, self.shape))[0][::-1]
        if not self.names:
            return f"the stage {self.stages[index[0]]}"
        values = [sizes.flat[i] for sizes, i in zip(self.sizes, index, strict=True)]
        words = [x if isinstance(x, str) else f"{x:.6g}" for x in values]
        return " and ".join(f"{name} {x}" for name, x in zip(self.names, words, strict=True))

    @property
    def units(self) -> list[str]:
        return [trait.unit for trait in self.traits] + [""] * bool(self.category)

    def coords(self) -> dict[str, Labelled]:
        axes = zip(self.names, self.dims, self.sizes, self.units, strict=False)
        coords = {
            name: labelled(dim, sizes.ravel(), unit, name.replace("_", " "))
            for name, dim, sizes, unit in axes
        }
        if self.stages:
            coords["stage"] = shared("stage", "stage", self.stages, "")
        return coords

    def labelled(
        self, name: str, vectors: Floats, unit: str, about: str, leading: Sequence[str] = ()
    ) -> dict[str, Labelled]:
        """A variable over the stock and, if `vectors` reach beyond it, one over the stages."""
        count = math.prod(self.shape)
        stock = vectors[..., :count].reshape(*vectors.shape[:-1], *self.shape)
        stock = np.swapaxes(stock, -1, -len(self.shape))
        variables = {name: labelled((*leading, *self.dims), stock, unit, about)}
        if vectors.shape[-1] > count:
            stages = vectors[..., count:]
            variables[f"stage_{name}"] = labelled((*leading, "stage"), stages, unit, about)
        return variables

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        initial = self._as_state(initial)
        if initial.cohorts is None and not initial.environment:
            evenly = np.full(self.shape, 1000 / math.prod(self.shape))
            return np.asarray(self.joined(self.of_stock(evenly)))
        if initial.cohorts is not None and not self.names:
            raise ParameterError(
                "The model has no trait, so its start has no Cohorts. Give each stage's number, "
                f"as in State({self.stages[0]}=100, ...)."
            )
        require_names("State", initial.environment, self.stages)
        parts: Numbers = {}
        for stage, number in initial.environment.items():
            if number.ndim or number < 0:
                raise ParameterError(f"The start's {stage} must be a single number from 0 up.")
            parts[stage] = number
        if initial.cohorts is not None:
            parts[None] = self.counted(initial.cohorts)
        return np.asarray(self.joined(parts))

    def starting_cohorts(self, initial: State | xr.Dataset) -> tuple[Floats, Numbers]:
        """For one trait: a start's sizes as they are, and the numbers there and in the stages."""
        start = self._as_state(initial)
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
            name: np.broadcast_to(values, self.shape).ravel()
            for name, values in zip(self.names, self.sizes, strict=True)
        }
        cohorts = Cohorts(number=parts[None].ravel(), **sizes) if sizes else None
        return State(cohorts, **{stage: parts[stage] for stage in self.stages})

    def _as_state(self, census: State | xr.Dataset) -> State:
        if isinstance(census, State):
            return census
        names = ["number", *self.names] if self.names else []
        require_to_go_on("The model", census, names + ["stage_number"] * bool(self.stages))
        stages = {stage: census.stage_number.sel(stage=stage).item() for stage in self.stages}
        if not self.names:
            return State(None, **stages)
        columns = [x.values.ravel() for x in xr.broadcast(*(census[name] for name in names))]
        table = {name: x[columns[0] > 0] for name, x in zip(names, columns, strict=True)}
        return State(Cohorts(**table), **stages)

    def counted(self, cohorts: Cohorts) -> Floats:
        """Each cohort is shared between the two nearest classes, which keeps its mean size."""
        exact = self.names[len(self.traits) :]
        require_names("Cohorts", cohorts.columns, ["number", *self.names], categories=exact)
        rows = np.zeros(len(cohorts))
        if self.category:
            rows = cohorts._places(self.category.name, self.category.values)
        corners = [(rows.astype(int), cohorts.number)]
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


def _checked_traits(model: IntegralProjectionModel) -> tuple[list[Trait], Category | None]:
    first, second = traits_of(model)
    if first is None and second is None and model.stages:
        return [], None
    if isinstance(first, Category):
        if second is not None:
            raise ModelError(
                f"{type(model).__name__}: beside another trait, a Category can only be the "
                "second_trait, and the first must be a continuous Trait."
            )
        if both := [stage for stage in model.stages if stage in first.values]:
            raise ModelError(
                f"In {type(model).__name__}, {both[0]!r} is both a stage and a value of "
                f"{first.name}. Rename the stage."
            )
        return [], first
    if not (isinstance(first, Trait) and isinstance(second, Trait | Category | None)):
        raise ModelError(
            f"{type(model).__name__} needs a trait in its class, such as "
            'trait = cohorts.Trait("length", lower=0, upper=100), or a cohorts.Category, or '
            "else only `stages`."
        )
    return ([first, second], None) if isinstance(second, Trait) else ([first], second)


def _remeshed(traits: list[Trait], classes: int) -> list[Trait]:
    """A second trait is refined in proportion. If it shares the first's classes, it still does."""
    if not traits:
        raise ParameterError("The model has no continuous trait, and so no classes to choose.")
    first = dataclasses.replace(traits[0], classes=classes)
    if len(traits) == 1:
        return [first]
    second = traits[1]
    count = max(2, round(second.classes * classes / traits[0].classes))
    shared_classes = second.lower == first.lower and np.isclose(second._width, traits[0]._width)
    upper = first.lower + count * first._width if shared_classes else second.upper
    return [first, dataclasses.replace(second, classes=count, upper=upper)]
