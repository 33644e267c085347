"""Singular strategies: where the selection gradient vanishes, and what selection does there.

With s(resident, mutant) the invasion fitness, the gradient is its slope in the mutant where the two
are equal (Geritz, Kisdi, Meszéna & Metz 1998). Evolution leads to a strategy if the gradient falls
through 0 there. No nearby mutant can invade it if s curves downwards.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from cohorts.core.errors import ParameterError, warn
from cohorts.core.model import Model
from cohorts.core.provenance import cut_short
from cohorts.core.results import labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.studies.evolution import invasion
from cohorts.studies.evolution.residents import NoResident, Resident, Residents
from cohorts.studies.evolution.traits import checked_traits, trait_axis
from cohorts.studies.requests import whole_number
from cohorts.studies.studying import Studying
from cohorts.studies.watching import interrupted, progress_bar

# By whether evolution leads there, and whether no nearby mutant can invade.
KINDS = {
    (True, True): "continuously stable",
    (True, False): "branching point",
    (False, True): "garden of Eden",
    (False, False): "repeller",
}
UNDECIDED = "undecided"

# In units of the scan's spacing. The second of each is for a fitness that is an average.
_SLOPE_STEP, _CURVE_STEP, _TOLERANCE = (2e-3, 0.1), (0.1, 0.5), (1e-5, 1e-2)
_SURE = 2.4  # errors, as 95% need with the eight blocks of an average
_JUMP = 0.2  # of the gradient's change over a spacing, that may be left at its root
_EDGE_HALVINGS = 3  # of the gap between a resident that lives and one that dies out


def evolution(
    model: Model,
    over: Mapping[str, Sequence[float]],
    *,
    points: int = 9,
    species: str | None = None,
    years: int = 1000,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    rtol: float | None = None,
    stability: bool = True,
    progress: bool | None = None,
) -> xr.Dataset:
    """The singular strategies of a trait between its limits, as in {"q": (0.5, 2)}.

    Over `strategy` are the trait's value and its `kind`: "continuously stable", "branching point",
    "garden of Eden" or "repeller". Over `resident` is the `selection_gradient`, which is first
    taken at so many `points`. Two strategies between the same two points are missed. The other
    keywords are those of `invasion_fitness`.

    Ctrl-C raises `Interrupted`, whose `partial` holds what was found.
    """
    tried = checked_traits(model, over, "evolution", '{"q": (0.5, 2)}')
    name, limits = next(iter(tried.items()))
    if len(tried) > 1 or len(limits) != 2 or not limits[0] < limits[1]:
        raise ParameterError(
            'Give one trait with its lower and upper limit, as in {"q": (0.5, 2)}.'
        )
    if name in model._declared and model._declared[name].kind in (int, int | None):
        raise ParameterError(
            f"{name} is a whole number, and has no gradient. Use invasion_fitness."
        )
    spaced = np.geomspace if 0 < 20 * limits[0] < limits[1] else np.linspace
    grid = spaced(limits[0], limits[1], whole_number("points", points, least=2))
    with Studying(tried), progress_bar(len(grid), "resident", progress) as bar:
        options = species, years, initial, method, rtol, stability
        source = invasion.residents_of(model, {name: grid}, *options)
        source.show_long_runs(progress)
        search = _Search(source, grid, bar.update)
        try:
            search.scan()
            search.locate()
        except KeyboardInterrupt:
            why = f"Interrupted after {len(search.seen)} residents."
            raise interrupted(why, cut_short(search.result(), why)) from None
    return search.result()


class _Seen(NamedTuple):
    regime: str
    resident: Resident | None = None
    gradient: float = math.nan
    error: float = math.nan


class _Strategy(NamedTuple):
    value: float
    kind: str
    curvature: float
    error: float


class _Search:
    def __init__(self, source: Residents, grid: Floats, tick: Callable[[], object]) -> None:
        self._source, self._grid, self._tick, self._name = source, grid, tick, source.names[0]
        self.seen: dict[float, _Seen] = {}
        self._strategies: list[_Strategy] = []

    def scan(self) -> None:
        own = self._source.own_values[0].clip(self._grid[0], self._grid[-1])
        values = [
            own.item(),
            *(x for x in self._grid.tolist() if abs(x - own) > 1e-3 * self._spacing(x)),
        ]
        for k, resident in invasion.outwards(self._source, values):
            self._note(values[k], resident)
            alive = any(x.resident for x in self.seen.values())
            if isinstance(resident, NoResident) and len(self.seen) == len(values) and not alive:
                raise resident
        invasion.warn_of_gaps(self._name, values, [self.seen[x].regime for x in values])
        for _ in range(_EDGE_HALVINGS):
            for a, b in itertools.pairwise(sorted(self.seen)):
                if bool(self.seen[a].resident) != bool(self.seen[b].resident):
                    self._gradient((a + b) / 2)

    def locate(self) -> None:
        """A gradient that is within its error of 0 has no sign."""
        signed = [
            x for x, at in sorted(self.seen.items()) if not abs(at.gradient) <= _SURE * at.error
        ]
        if not any(self.seen[x].resident for x in signed):
            warn(f"Selection on {self._name} is nowhere greater than its error.")
        for a, b in itertools.pairwise(signed):
            if self.seen[a].gradient * self.seen[b].gradient < 0:
                self._between(a, b)

    def _between(self, a: float, b: float) -> None:
        change = self.seen[b].gradient - self.seen[a].gradient
        root, beyond, tolerance, here = a, b, 0.0, self.seen[a]
        for averaged in (True, False):  # it is worth going on only where fitness is exact
            ends = [self.seen[x].resident for x in (root, beyond)]
            if not self._gradient(root) * self._gradient(beyond) or not (
                averaged or any(x and not x.averaged for x in ends)
            ):
                break
            tolerance = _TOLERANCE[averaged] * self._spacing(a)
            root = brentq(self._gradient, root, beyond, xtol=tolerance)
            here = self.seen[root]
            turned = [x for x, at in self.seen.items() if at.gradient * here.gradient < 0]
            beyond = min(turned, key=lambda x: abs(x - root), default=root)
        other = self.seen[beyond]
        # Brent's method ends early on a gradient that happens to be all but 0.
        jump = abs(other.gradient - here.gradient) - _SURE * (here.error + other.error)
        if not here.resident or (jump > _JUMP * abs(change) and abs(here.gradient) > here.error):
            warn(
                f"Selection on {self._name} turns round at {root:.5g}, where the residents' "
                "dynamics change abruptly. That is not a singular strategy, and is not listed."
            )
            return
        _, (curvature, doubt) = self._derivatives(root, here.resident, _CURVE_STEP)
        kind = KINDS[change < 0, curvature < 0]
        if not abs(curvature) > _SURE * doubt:
            kind = UNDECIDED
            warn(
                f"Evolution leads {'to' if change < 0 else 'away from'} {self._name} = {root:.5g}, "
                "but nearby mutants are neutral there within the error, so its kind is undecided."
                + " Pass more years."
                * here.resident.averaged
            )
        error = tolerance + here.error * (b - a) / abs(change)
        self._strategies.append(_Strategy(root, kind, curvature, error))

    def _gradient(self, value: float) -> float:
        """0 ends the search: if it is far below its error, or if there is no resident."""
        if value not in self.seen:
            alive = [x for x, at in self.seen.items() if at.resident]
            near = self.seen[min(alive, key=lambda x: abs(x - value))].resident
            try:
                self._note(value, self._source.at(value, near))
            except NoResident as missing:
                self._note(value, missing)
        at = self.seen[value]
        return at.gradient if abs(at.gradient) > at.error / 10 else 0.0

    def _note(self, value: float, resident: Resident | NoResident) -> None:
        if isinstance(resident, NoResident):
            self.seen[value] = _Seen(resident.regime)
        else:
            slope = self._derivatives(value, resident, _SLOPE_STEP)[0]
            self.seen[value] = _Seen(resident.regime, resident, *slope)
        self._tick()

    def _derivatives(self, value: float, resident: Resident, steps: tuple[float, float]) -> Floats:
        """The slope and the curvature of fitness, each with its error, from two mutants."""
        step, (low, high) = steps[resident.averaged] * self._spacing(value), self._grid[[0, -1]]
        sides = [1, 2] if value - step < low else [-1, -2] if value + step > high else [-1, 1]
        moves = step * np.array(sides)
        fitness, error = resident.habitat.fitness(value + moves[:, None])
        if (lost := np.isinf(fitness)).any():  # a mutant may die out, and the other must do
            k, known = lost.argmin(), np.nan if lost.all() else 1.0
            return known * np.array([[fitness[k] / moves[k], error[k] / step], [np.nan, np.nan]])
        weights = np.linalg.inv(np.column_stack([moves, moves**2 / 2]))
        return np.column_stack([weights @ fitness, abs(weights) @ error])

    def _spacing(self, value: float) -> float:
        return float(np.interp(value, self._grid, np.gradient(self._grid)))

    def result(self) -> xr.Dataset:
        model, name, values = self._source.model, self._name, sorted(self.seen)
        seen = [self.seen[x] for x in values]
        at, kinds, curvature, error = ([x[k] for x in self._strategies] for k in range(4))
        axis = trait_axis(model, name, "resident", values, f"resident's {name}")
        unit = axis.attrs["units"]
        slope, curve = (f"1/year{f'/({unit}){x}' * (unit != '1')}" for x in ("", "2"))
        regimes = [x.regime for x in seen]
        variables = {
            name: labelled("strategy", at, unit, f"singular {name}"),
            "kind": labelled("strategy", np.array(kinds, str), "", "kind of singular strategy"),
            "standard_error": labelled("strategy", error, unit, f"error of the singular {name}"),
            "curvature": labelled(
                "strategy", curvature, curve, "curvature of fitness in the mutant"
            ),
            "selection_gradient": labelled(
                "resident", [x.gradient for x in seen], slope, "selection gradient"
            ),
            "selection_gradient_se": labelled(
                "resident", [x.error for x in seen], slope, "its error"
            ),
            "regime": shared("regime", "resident", np.array(regimes, str), ""),
        }
        return xr.Dataset(
            variables, {"resident": axis}, invasion.attributes(self._source, "evolution")
        )
