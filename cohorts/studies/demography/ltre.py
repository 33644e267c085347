"""A life table response experiment: why one model's λ differs from another's.

An entry of the matrix contributes its change times the sensitivity of λ to it, averaged along the
straight line from the reference R to the model A. So the contributions add up to λ(A) - λ(R).

The parameters go along their own straight line, in short legs. Over a leg from B to C, the change
in λ is exactly v (C - B) u / v·u, with v from one end and u from the other. Moving one parameter
after the other splits C - B among them. That needs no derivative, so thresholds count as well.
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.datasets import dataset, provenance
from cohorts.core.errors import ParameterError, collected_warnings, warn
from cohorts.core.life_cycle import LifeCycle, per_step
from cohorts.core.model import Model, spec
from cohorts.core.progress import Progress, watched
from cohorts.core.results import Labelled, labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.numerics.eigenvalues import GONE, Dominant
from cohorts.studies.demography.environments import checked_cycle, checked_start
from cohorts.studies.demography.quantities import MATRIX, Quantities, Undefined, unless_undefined
from cohorts.studies.demography.spectrum import Spectrum
from cohorts.studies.requests import require_model, study

_NODES = (6, 20, 64, 256)  # of Gauss's rule; more are tried until the contributions add up
_ADDS_UP, _TOO_FAR = 1e-8, 1e-3  # of the contributions' absolute sum
_LEAST_SCALE = 1e-4  # is added to that sum, or rounding would fail two models that hardly differ
_LEAST_OVERLAP = 1e-6  # of v and u from a leg's two ends, which is 1 where they are alike
_LEGS = 16  # a multiple of 8, so that half as many still make pairs on each side of the middle
_MOST_LEGS = 128
_AGREEMENT = 0.02  # of the contributions' absolute sum, between two lengths of the legs
_STAIR = 0.1  # of a threshold's contribution, by which its sensitivity may predict another
_MEANING = "contribution to the difference in λ"

type CycleOf = Callable[[Model], LifeCycle]


@study
def ltre(
    model: Model,
    reference: Model,
    *,
    method: Method | None = None,
    initial: State | xr.Dataset | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """A life table response experiment: the `difference` in λ between two models, and its causes.

    The models have the same classes. With density dependence, both see the population `initial`.

    `contribution` is by `parameter`, for two models of one class. `kernel_contribution` is over
    `destination` and `origin`, and `class_contribution` by origin. Each adds up to the difference.
    After Ctrl-C or SIGTERM, the `partial` of `Interrupted` has the variables that were finished.
    """
    registry.require(require_model(reference), "ltre")
    found: dict[str, Labelled] = {}
    theirs = provenance(reference)
    attributes = {f"reference_{name}": theirs[name] for name in ("model", "parameters")}

    def result() -> xr.Dataset:
        return dataset("ltre", found, coords, model, method, **attributes)

    with watched(progress, lambda: result() if found else None) as done:
        done.begin(0, "step")
        cycle, method = checked_cycle(model, method, initial)
        base, _ = checked_cycle(reference, method if registry.methods_of(model) else None, initial)
        _require_alike(cycle, base)
        life, base_life = Quantities(model, cycle), Quantities(reference, base)
        growth, base_growth = life.population_growth_rate, base_life.population_growth_rate
        factor, coords = per_step("factor of growth in a year, λ", cycle.time_step), cycle.coords()
        found |= {
            "population_growth_rate": labelled((), growth, "", factor),
            "reference_growth_rate": labelled((), base_growth, "", f"the reference's {factor}"),
            "difference": labelled((), growth - base_growth, "", "λ less that of the reference"),
        }
        attributes |= base_life.mesh_review() | life.mesh_review()
        done.count()
        with unless_undefined("the contributions of classes and entries"):
            found |= _by_entry(_Line(base, cycle), growth - base_growth, done)
            if cycle.small:
                coords |= cycle.entry_coords()
        if type(model) is type(reference) and cycle.births_apart == base.births_apart:
            with unless_undefined("contribution"):
                cycle_of = partial(
                    registry.life_cycle, method=method, initial=checked_start(model, initial)
                )
                if parts := _by_parameter(model, reference, cycle_of, growth - base_growth, done):
                    found["contribution"] = labelled("parameter", [*parts.values()], "", _MEANING)
                    coords["parameter"] = shared("parameter", "parameter", list(parts), "")
    return result()


def _require_alike(cycle: LifeCycle, base: LifeCycle) -> None:
    if not xr.Dataset(cycle.matrix_coords("origin")).equals(
        xr.Dataset(base.matrix_coords("origin"))
    ):
        raise ParameterError(
            "ltre compares two models class by class, and these have different classes. Give both "
            "the same stages in the same order, or the same traits with the same ranges."
        )
    if cycle.time_step != base.time_step:
        raise ParameterError("The two models differ in time_step, so their λ cannot be compared.")


class _Line(LifeCycle):
    """The life cycle that is the share `way` from `first` to `last`."""

    def __init__(self, first: LifeCycle, last: LifeCycle) -> None:
        self.first, self.last, self.way = first, last, 0.5
        self.size, self.small = first.size, first.small

    @cached_property
    def ends(self) -> list[Floats]:
        return [np.add(*end.matrices()) for end in (self.first, self.last)]

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        first, last = (end.project(vector, backwards) for end in (self.first, self.last))
        return (1 - self.way) * first + self.way * last

    def matrices(self) -> tuple[Floats, Floats]:
        whole = (1 - self.way) * self.ends[0] + self.way * self.ends[1]
        return whole, np.zeros_like(whole)

    def derivatives(self, way: float) -> Floats:
        """Each entry's part in dλ/d(way). If those are too many, their sums by column."""
        self.way = way
        _, stable, value, _ = _dominant(self)
        if self.small:
            return np.asarray(np.outer(value, stable) * (self.ends[1] - self.ends[0]))
        return stable * (self.last.project(value, True) - self.first.project(value, True))


def _by_entry(line: _Line, difference: float, done: Progress) -> dict[str, Labelled]:
    for count in _NODES if line.small else _NODES[:2]:
        nodes, weights = np.polynomial.legendre.leggauss(count)
        parts: Any = 0.0
        for node, weight in zip(nodes, weights, strict=True):
            parts += weight / 2 * line.derivatives((1 + node) / 2)
            done.count()
        remainder, scale = difference - parts.sum(), np.abs(parts).sum() + _LEAST_SCALE
        if abs(remainder) <= _ADDS_UP * scale:
            break
    if abs(remainder) > _TOO_FAR * scale:
        warn(
            f"The entries' contributions miss the difference in λ by {remainder:.2g}. Between the "
            "two models, λ passes abruptly from one part of the life cycle to another."
        )
    found = {"remainder": labelled((), remainder, "", "difference less the entries' contributions")}
    found |= line.last.by_class(
        "class_contribution", np.atleast_2d(parts).sum(axis=0), "", _MEANING
    )
    if line.small:
        found["kernel_contribution"] = labelled(MATRIX, parts, "", _MEANING)
        about = f"{_MEANING}, to first order, with the sensitivity at the mean matrix"
        found["midpoint_contribution"] = labelled(MATRIX, line.derivatives(0.5), "", about)
    return found


def _by_parameter(
    model: Model, reference: Model, cycle_of: CycleOf, difference: float, done: Progress
) -> dict[str, float]:
    model, reference = _with_gear_of(reference, model), _with_gear_of(model, reference)
    names = [name for name, x in model.parameters.items() if x != reference.parameters[name]]

    @cache
    def split(legs: int) -> Floats:
        waypoints = list(_waypoints(model, reference, names, legs))
        return np.array([*_walked(reference, cycle_of, waypoints, done).values()])

    try:
        with collected_warnings():  # of models that nobody asked for
            parts = _extrapolated(split) if len(names) > 1 else np.full(len(names), difference)
            coarse = [
                name
                for name, part in zip(names, parts, strict=True)
                if _moves_within_a_class(name, model, reference, cycle_of, part)
            ]
    except ParameterError as error:
        raise Undefined(f"a model between the two is refused. {error}".rstrip(".")) from None
    if np.isnan(parts).any():
        warn(f"contribution is NaN: the split changes with its steps, even at {_MOST_LEGS}.")
    for name in coarse:
        warn(
            f"The contribution of {name} is NaN: it moves a threshold too little for the classes, "
            "so the difference in λ is off too. Use more, with method=cohorts.Mesh(classes=...)."
        )
    return dict(zip(names, parts, strict=True)) | dict.fromkeys(coarse, np.nan)


def _extrapolated(split: Callable[[int], Floats]) -> Floats:
    """Richardson extrapolation, with the legs halved until two splits agree. NaN if none do."""
    legs = _LEGS
    while legs <= _MOST_LEGS:
        fine, coarse = split(legs), split(legs // 2)
        if np.abs(fine - coarse).max() <= _AGREEMENT * np.abs(fine).sum() + _ADDS_UP * _LEAST_SCALE:
            # The error of the split falls as the square of the legs' length, and the sum has none.
            return (4 * fine - coarse) / 3
        legs *= 2
    return np.full_like(fine, np.nan)


def _moves_within_a_class(
    name: str, model: Model, reference: Model, cycle_of: CycleOf, contribution: float
) -> bool:
    """Whether a threshold passes one midpoint at most, so that λ jumps unlike its derivative."""
    old, new = reference.parameters[name], model.parameters[name]
    if not (isinstance(old, float) and isinstance(new, float)):
        return False
    try:
        seen = set()
        for value in np.linspace(old, new, 5).tolist():
            cycle = cycle_of(reference.replace(**{name: value}))
            seen.add(cycle.project(np.linspace(1, 2, cycle.size)).tobytes())
            if len(seen) > 2:
                return False
        halfway = reference.replace(**{name: (old + new) / 2})
        slope = Quantities(halfway, cycle_of(halfway)).derivatives.get(name, 0)
    except ParameterError, Undefined:  # it cannot move on its own
        return False
    predicted = slope * (new - old)
    return abs(predicted) > _ADDS_UP and abs(contribution / predicted - 1) > _STAIR


def _with_gear_of(other: Model, model: Model) -> Model:
    """An unfished model gets the other's gear at a rate of 0, so the rate has all the effect."""
    if spec(model).harvest or not (kind := spec(other).harvest):
        return model
    gear = {
        name: x for name, x in other.parameters.items() if name in spec(other).fishery_parameters
    }
    return model.replace(**gear | {kind: 0.0})


def _waypoints(
    model: Model, reference: Model, names: list[str], legs: int
) -> Iterator[dict[str, object]]:
    """What has no values in between, such as a flag, changes in a leg of its own in the middle."""
    for half, nearest in enumerate([reference, model]):
        for way in np.linspace(half / 2, (half + 1) / 2, legs // 2 + 1):
            yield {name: _between(name, reference, model, way, nearest) for name in names}


def _between(name: str, first: Model, last: Model, way: float, nearest: Model) -> object:
    ends = [model.parameters[name] for model in (first, last)]
    if spec(first).parameters[name].lag_of:
        ends = [getattr(model, name) for model in (first, last)]  # None reads as its leader
    try:
        old, new = np.array(ends)
    except ValueError:  # of different shapes
        return nearest.parameters[name]
    if np.asarray(old).dtype.kind != "f" or None in ends:
        return nearest.parameters[name]
    return np.where(old == new, old, (1 - way) * old + way * new).tolist()


def _walked(
    reference: Model, cycle_of: CycleOf, waypoints: list[dict[str, object]], done: Progress
) -> dict[str, float]:
    """Every other leg is walked backwards, which cancels the effect of the parameters' order."""

    def cycle_at(values: dict[str, object]) -> LifeCycle:
        return cycle_of(reference.replace(**values))

    parts = dict.fromkeys(waypoints[0], 0.0)
    stops = ((x, cycle := cycle_at(x), _dominant(cycle)) for x in waypoints)
    for leg, ends in enumerate(pairwise(stops)):
        sign = -1 if leg % 2 else 1
        (values, cycle, start), (goal, last, end) = ends[::sign]
        if not (overlap := float(end.value @ start.stable)) > _LEAST_OVERLAP:
            raise Undefined("λ passes from one part of the life cycle to another")
        before = end.value @ cycle.project(start.stable)
        for name in [name for name in parts if values[name] != goal[name]]:
            values = values | {name: goal[name]}
            after = end.value @ (last if values == goal else cycle_at(values)).project(start.stable)
            parts[name] += sign * float(after - before) / overlap
            before = after
        done.count()
    return parts


def _dominant(cycle: LifeCycle) -> Dominant:
    """The dominant eigenvalue and its vectors, scaled so that Σu = v·u = 1."""
    found = Spectrum(cycle)
    if found.repeated or found.growth <= GONE:
        raise Undefined("between the two models, λ is 0 or is shared by separate parts")
    stable = found.stable / found.stable.sum()
    return Dominant(found.growth, stable, found.value / (found.value @ stable))
