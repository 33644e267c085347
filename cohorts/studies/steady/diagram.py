"""All the branches that can be reached from one equilibrium, and the result that they make."""

import itertools
from collections import deque
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.datasets import provenance
from cohorts.core.errors import CohortsError, NotComputed, ParameterError, SimulationError, warn
from cohorts.core.model import Model, spec
from cohorts.core.progress import Progress
from cohorts.core.results import as_declared, labelled
from cohorts.core.run import Method
from cohorts.core.state import Floats
from cohorts.numerics.arclength import AT_LIMIT, CLOSED, Curve, Frame
from cohorts.studies.steady.bifurcations import HALVES, PERIOD_DOUBLING, TRANSCRITICAL
from cohorts.studies.steady.branches import Equilibrium
from cohorts.studies.steady.doubling import doubled, switch_at_doubling
from cohorts.studies.steady.equilibrium import checked_census
from cohorts.studies.steady.stacking import stacked

MOST_BRANCHES = 30
_DIES_OUT = "dies out"
_CHECK_EVERY = 32  # points, for the checks that are costly
_MOST_FAILURES = 3  # in a row
_UNBOUNDED = 1e3  # a variable's growth, while the parameters move by 1 over this of their range


@dataclass
class _Row:
    """What the result keeps of a point."""

    values: Floats
    census: xr.Dataset | None  # None if the point failed its check
    stable: float
    period: int
    kind: str = ""
    ending: str = ""


class Diagram:
    """Over the parameters that have these `names`, with cycles of up to `max_period` years."""

    def __init__(
        self, model: Model, method: Method, names: list[str], stability: bool, max_period: int
    ) -> None:
        self._model, self._method, self._names, self._stability = model, method, names, stability
        self._max_period, self._branches = max_period, list[deque[_Row]]()
        self._waiting: list[Equilibrium] = []  # points at which another branch begins
        self._met: list[Equilibrium] = []  # the same, each in the problem of a branch that has it
        self.why_not_computed = ""

    def draw(self, curve: Curve[Equilibrium], first: Equilibrium, progress: Progress) -> None:
        start = curve.start(first)
        if first.kind == PERIOD_DOUBLING:
            start.point.kind = first.kind
            self._queue_if_junction(start.point)
        self._branch(curve, start, progress)
        while self._waiting:
            junction = self._waiting.pop(0)
            try:
                other = _on_the_other_branch(junction)
                if any(_is_same(other, met) for met in self._met):
                    continue
                if len(self._branches) == MOST_BRANCHES:
                    warn(f"Only {MOST_BRANCHES} branches were followed. Narrow the range.")
                    return
                self._met.append(other)
                if longer := other.problem.period > junction.problem.period:
                    start = switch_at_doubling(curve, junction)
                else:
                    start = (
                        curve.start(other)
                        if junction.shorter
                        else _switch_at_invasion(curve, other)
                    )
                    start.point.kind = junction.kind
            except CohortsError as error:
                warn(f"The other branch at {self._place(junction)} cannot be begun. {error}")
            else:
                self._branch(curve, start, progress, other if longer else None)

    def _branch(
        self,
        curve: Curve[Equilibrium],
        start: Frame[Equilibrium],
        progress: Progress,
        doubling: Equilibrium | None = None,
    ) -> None:
        """Both ways from the start, unless a `doubling` lies just behind that."""
        first, middle = start.point, self._row(start.point)
        self._branches.append(rows := deque([middle]))
        ways = [(start, rows.append), (start.reversed(), rows.appendleft)]
        if doubling:
            rows.appendleft(self._row(doubling))
            rows[0].ending, ways = HALVES, ways[:1]
        for frame, add in ways:
            first.ending, first.limit = "", None
            point, row, anchor, failures = first, middle, first, 0
            for point in curve.followed(frame):
                add(row := self._row(point))
                self._queue_if_junction(point)
                progress.count()
                if point.ending == HALVES:
                    break
                failures = failures + 1 if row.census is None else 0
                if failures == _MOST_FAILURES:
                    point.ending = f"Its last {failures} points have failed."
                    break
                if (abs(point.values - anchor.values) * _UNBOUNDED > point.space.range).any():
                    anchor = point
                grown = point.problem.typical > _UNBOUNDED * anchor.problem.typical
                if anchor.problem.x[np.flatnonzero(grown)].any():
                    point.ending = "It grows without bound."
                    break
            if (invader := point.dying_out) is not None:
                point.kind, point.invader, point.ending = TRANSCRITICAL, invader, _DIES_OUT
                self._queue_if_junction(point)
            row.kind, row.ending = point.kind, point.ending or row.ending
            if point.ending == CLOSED:
                break
            if point.ending not in (AT_LIMIT, _DIES_OUT, HALVES):
                number = len(self._branches) - 1
                warn(f"Branch {number} ends at {self._place(point)}. {point.ending}")
        for a, b in itertools.pairwise(x for x in rows if not np.isnan(x.stable)):
            if a.stable != b.stable and not (a.kind or b.kind):
                warn(
                    f"Stability changes between {self._place(a)} and {self._place(b)}, where no "
                    "bifurcation could be located. A rate may have a kink or a jump there."
                )

    def _queue_if_junction(self, point: Equilibrium) -> None:
        doubles = point.kind == PERIOD_DOUBLING and 2 * point.problem.period <= self._max_period
        if (point.kind == TRANSCRITICAL or doubles or point.shorter) and len(self._names) == 1:
            self._waiting.append(point)
            self._met.append(point)

    def _row(self, point: Equilibrium) -> _Row:
        count, problem = sum(map(len, self._branches)), point.problem
        thorough = count % _CHECK_EVERY == 0 or bool(point.kind and len(self._names) == 1)
        try:
            census = checked_census(problem, self._method, thorough, self._max_period > 1)
            return _Row(point.values, census, self._is_stable(point), problem.period, point.kind)
        except (SimulationError, ParameterError) as error:
            if not count:
                raise
            warn(f"The point at {self._place(point)} is NaN. {error}")
            return _Row(point.values, None, np.nan, problem.period)

    def _is_stable(self, point: Equilibrium) -> float:
        """On a curve of bifurcations: whether the equilibria on one side of it are."""
        if not self._stability:
            return np.nan
        problem, of_bifurcations = point.problem, len(self._names) == 2
        try:
            if not of_bifurcations:
                return problem.is_stable()
            if (problem.invading != point.invader).any():
                return False
            exponents = problem.exponents
        except NotComputed as reason:
            self.why_not_computed = str(reason)
            return np.nan
        if point.kind != TRANSCRITICAL and len(exponents):
            exponents = np.delete(exponents, abs(exponents - point.exponent).argmin())
        return bool((exponents.real < 0).all())

    def _place(self, point: Equilibrium | _Row) -> str:
        return " and ".join(
            f"{n} = {x:.6g}" for n, x in zip(self._names, point.values, strict=True)
        )

    def result(self) -> xr.Dataset | None:
        declared, rows = spec(self._model), [row for branch in self._branches for row in branch]
        if not rows:
            return None
        curve = stacked([row.census for row in rows])
        if declared.species and "species" not in curve.coords:
            curve.coords["species"] = labelled("species", declared.species, "", "species")
        curve.coords["point"] = labelled("point", np.arange(len(rows)), "", "point of the curve")
        if "time" not in curve.dims:
            curve.coords["time"] = labelled((), 0.0, "year", "time")
        for k, name in enumerate(self._names):
            values = [row.values[k] for row in rows]
            curve.coords[name] = as_declared(name, "point", values, declared.parameters[name])
        kinds = np.array([row.kind for row in rows])
        stable = np.array([row.stable for row in rows], dtype=float)
        if len(self._names) == 1:
            stable[(kinds != "") & ~np.isnan(stable)] = 0  # a bifurcation is marginally stable
        numbers = [k for k, branch in enumerate(self._branches) for _ in branch]
        own: dict[str, tuple[ArrayLike, str]] = {
            "branch": (numbers, "number of the branch"),
            "bifurcation": (kinds, "kind of special point"),
            "ending": ([row.ending for row in rows], "why the branch ends here"),
        }
        if "time" in curve.dims:
            curve.attrs["max_period"] = self._max_period
            own["period"] = [row.period for row in rows], "years after which it repeats itself"
        if not np.isnan(stable).all():
            stable = stable if np.isnan(stable).any() else stable.astype(bool)
            own["stable"] = stable, "whether small disturbances die away"
        for name, (entries, about) in own.items():
            curve[name_in(curve, name, new=True)] = labelled("point", entries, "", about)
        curve.attrs |= provenance(self._model, self._method) | {"layout": "branches"}
        curve.attrs |= {"varied": " ".join(self._names), "status": "complete"}
        curve.attrs["environment"] = " ".join(declared.environment)
        curve.attrs |= {"summaries": " ".join(declared.summaries)} if declared.summaries else {}
        if self.why_not_computed:
            curve.attrs["stability"] = f"not computed: {self.why_not_computed}"
        return curve


def _on_the_other_branch(junction: Equilibrium) -> Equilibrium:
    if junction.kind == TRANSCRITICAL:
        other = junction.of(junction.problem.switched(junction.invader))
    else:
        other = junction.shorter or doubled(junction)
    other.kind = junction.kind
    return other


def _switch_at_invasion(curve: Curve[Equilibrium], junction: Equilibrium) -> Frame[Equilibrium]:
    """Branch switching: from a transcritical point, along the branch of its own problem."""
    problem, units = junction.problem, np.eye(junction.measured)
    if junction.invader in problem.absent:
        problem.growth[problem.absent == junction.invader] = 0  # or it is found once more
        return curve.frame(junction, units[0])
    # What is 0 has no size of its own. It gets that at which it matters to the others.
    row, zero = units[1 + junction.invader], problem.x[: problem.n_scalars] == 0
    for _ in range(8):
        frame = curve.frame(junction, row)
        parts = abs(junction.scaled(frame.tangent))
        others = np.linalg.norm(parts[np.append(True, ~zero)]) or 1e-3  # 0 if the branch is upright
        factors = (parts[1:] / others).clip(1e-3, 1e3)
        factors = np.where(row[1:], factors, np.where(zero, factors.clip(1), 1))
        if (abs(np.log(factors)) < 1).all():
            break
        problem = problem.replace(typical=problem.typical * factors).rescaled()
        junction = junction.of(problem)
    return frame


def name_in(curve: xr.Dataset, name: str, new: bool = False) -> str:
    """A model that has one of a curve's names keeps it, and ours begins with `curve_`."""
    return f"curve_{name}" if (name if new else f"curve_{name}") in curve.variables else name


def _is_same(point: Equilibrium, other: Equilibrium) -> bool:
    ours, theirs = ((x.kind, x.problem.period, {*x.problem.absent}) for x in (point, other))
    if ours != theirs or (point.kind == TRANSCRITICAL and point.invader != other.invader):
        return False
    # A cycle may have been reached in another of its years.
    return bool(abs(point.towards(other)[: 1 if point.problem.period > 1 else None]).max() < 1e-3)
