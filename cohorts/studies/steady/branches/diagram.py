"""All the branches that can be reached from one equilibrium, and the result that they make."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import CohortsError, ParameterError, SimulationError, warn
from cohorts.core.model import Model
from cohorts.core.results import labelled
from cohorts.core.state import Floats
from cohorts.engines.lifetime.not_computed import NotComputed
from cohorts.studies.steady.branches.arclength import (
    ABSENT,
    AT_LIMIT,
    CLOSED,
    INVASION,
    Curve,
    Heading,
)
from cohorts.studies.steady.branches.points import Point, Space

MOST_BRANCHES = 30
_CHECK_EVERY = 32  # points


@dataclass
class Kept:
    """What the result keeps of a point."""

    values: Floats
    census: Mapping[Any, Any]
    stable: float
    kind: str = ""
    ending: str = ""


class Diagram:
    """`tick` is called after each point."""

    def __init__(self, space: Space, curve: Curve, tick: Callable[[], None]) -> None:
        self._space, self._curve, self._tick = space, curve, tick
        self.branches: list[list[Kept]] = []
        self._waiting: list[Point] = []  # invasions
        self._met: list[Point] = []  # the same, each with the balance of a branch that has it
        self.why_not_computed = ""

    def draw(self, first: Point) -> None:
        self._branch(self._curve.begun(first))
        while self._waiting and self._space.count == 1:
            junction = self._waiting.pop(0)
            other = Point(self._space, junction.balance.switched(junction.invader), junction.y)
            other.kind, other.invader = INVASION, junction.invader
            if any(_is_same(other, met) for met in self._met):
                continue
            if len(self.branches) == MOST_BRANCHES:
                warn(f"Only the first {MOST_BRANCHES} branches were followed. Narrow the range.")
                return
            self._met.append(other)
            try:
                heading = self._leaving(other)
            except (CohortsError, np.linalg.LinAlgError) as error:
                warn(f"The other branch at {self._place(other.values)} cannot be begun. {error}")
            else:
                self._branch(heading)

    def _leaving(self, junction: Point) -> Heading:
        invader = junction.invader
        if invader in junction.balance.absent:
            heading = self._curve.heading(junction, np.eye(junction.front)[0])
            junction.growth[junction.balance.absent == invader] = 0  # or it is found once more
            return heading
        # What is 0 has no size of its own. It gets that at which it matters to the others.
        row, zero = np.eye(junction.front)[1 + invader], junction.x[: junction.balance.head] == 0
        for _ in range(8):
            heading = self._curve.heading(junction, row)
            front = abs(junction.in_units(heading.tangent))
            factors = (front[1:] / np.linalg.norm(front[np.append(True, ~zero)])).clip(1e-3, 1e3)
            factors = np.where(row[1:], factors, np.where(zero, factors.clip(1), 1))
            if (abs(np.log(factors)) < 1).all():
                break
            typical = junction.balance.typical * factors
            balance = junction.balance.replace(typical=typical).rescaled(junction.model, junction.x)
            junction = Point(self._space, balance, junction.y)
        heading.point.kind, heading.point.invader = INVASION, invader
        return heading

    def _branch(self, start: Heading) -> None:
        records, first = [self._recorded(start.point)], start.point
        self.branches.append(records)
        middle = records[0]
        for heading, add in ((start, records.append), (start.reversed(), _prepender(records))):
            point, record, first.ending = first, middle, ""
            for found in self._curve.followed(heading):
                try:
                    point, record = found, self._recorded(found)
                except (SimulationError, ParameterError) as error:
                    point.ending = str(error)
                    break
                add(record)
                self._note(point)
                self._tick()
            record.kind, record.ending = point.kind, point.ending or record.ending
            if point.ending == ABSENT:
                self._note(point)
            elif point.ending == CLOSED:
                return
            elif point.ending != AT_LIMIT:
                number = len(self.branches) - 1
                warn(f"Branch {number} ends at {self._place(point.values)}. {point.ending}")

    def _note(self, point: Point) -> None:
        if point.kind == INVASION and self._space.count == 1:
            self._waiting.append(point)
            self._met.append(point)

    def _recorded(self, point: Point) -> Kept:
        count = sum(map(len, self.branches))
        if count % _CHECK_EVERY == 0 or (point.kind and self._space.count == 1):
            point.balance.check(point.model, point.x)
        census = point.balance.census(point.model, point.x)
        return Kept(point.values, census, self._is_stable(point), point.kind)

    def _is_stable(self, point: Point) -> float:
        """On a curve of special points: whether the equilibria on one side of it are."""
        if not self._curve.stability:
            return np.nan
        growth = point.growth
        if self._space.count == 2:
            growth = growth[point.balance.absent != point.invader]
        if (growth > 0).any():
            return False
        try:
            exponents = point.exponents
        except NotComputed as reason:
            self.why_not_computed = str(reason)
            return np.nan
        if self._space.count == 2 and point.kind != INVASION and len(exponents):
            exponents = np.delete(exponents, abs(exponents - point.exponent).argmin())
        return bool((exponents.real < 0).all())

    def _place(self, values: Floats) -> str:
        return " and ".join(
            f"{n} = {x:.6g}" for n, x in zip(self._space.names, values, strict=True)
        )

    def result(self, model: Model) -> xr.Dataset:
        records = [record for branch in self.branches for record in branch]
        curve = _stacked([record.census for record in records])
        if getattr(model, "species", ()) and "species" not in curve.coords:
            curve.coords["species"] = labelled("species", list(model.species), "", "species")  # type: ignore[attr-defined]
        curve.coords["point"] = labelled("point", np.arange(len(records)), "", "point of the curve")
        curve.coords["time"] = labelled((), 0.0, "year", "time")
        for k, name in enumerate(self._space.names):
            declared, values = model._declared[name], [record.values[k] for record in records]
            curve.coords[name] = labelled("point", values, declared.unit, declared.about or name)

        kinds = np.array([record.kind for record in records])
        stable = np.array([record.stable for record in records], dtype=float)
        if self._space.count == 1:
            stable[(kinds != "") & ~np.isnan(stable)] = 0  # they are on the brink
        numbers = [k for k, branch in enumerate(self.branches) for _ in branch]
        own: dict[str, tuple[Any, str]] = {
            "branch": (numbers, "number of the branch"),
            "bifurcation": (kinds, "kind of special point"),
            "ending": ([record.ending for record in records], "why the branch ends here"),
        }
        if not np.isnan(stable).all():
            stable = stable if np.isnan(stable).any() else stable.astype(bool)
            own["stable"] = stable, "whether small disturbances die away"
        for name, (values, about) in own.items():
            curve[name_in(curve, name, new=True)] = labelled("point", values, "", about)
        return curve


def name_in(curve: xr.Dataset, name: str, new: bool = False) -> str:
    """A model that has one of a curve's names keeps it, and ours begins with `curve_`."""
    return f"curve_{name}" if (name if new else f"curve_{name}") in curve.variables else name


def _stacked(censuses: list[Any]) -> xr.Dataset:
    if isinstance(censuses[0], xr.Dataset):
        options: Any = {"data_vars": "all", "coords": "different", "compat": "equals"}
        return xr.concat(censuses, "point", join="outer", combine_attrs="drop_conflicts", **options)  # type: ignore[no-any-return]
    return xr.Dataset(
        {
            name: xr.Variable(("point", *x.dims), [each[name].values for each in censuses], x.attrs)
            for name, x in censuses[0].items()
        }
    )


def _prepender(records: list[Kept]) -> Callable[[Kept], None]:
    return lambda record: records.insert(0, record)


def _is_same(point: Point, other: Point) -> bool:
    alike = point.invader == other.invader and {*point.balance.absent} == {*other.balance.absent}
    change = point.y[: point.front] - other.y[: point.front]
    return bool(alike and abs(point.in_units(change)).max() < 1e-3)
