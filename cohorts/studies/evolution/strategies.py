"""Singular strategies: where the selection gradient vanishes, and what selection does there.

With s(resident, mutant) the invasion fitness, the gradient is its slope in the mutant where the two
are equal (Geritz, Kisdi, Meszéna & Metz 1998). Evolution leads to a strategy if the gradient falls
through 0 there. No nearby mutant can invade it if s curves downwards.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from cohorts.core.errors import ParameterError, warn
from cohorts.core.habitat import Habitat
from cohorts.core.model import Model, spec
from cohorts.core.parameters import whole_number
from cohorts.core.progress import Progress, watched
from cohorts.core.results import labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.numerics.differences import parabola_weights
from cohorts.studies.evolution.residents import Resident, Residents
from cohorts.studies.evolution.traits import trait_axis
from cohorts.studies.requests import study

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
_WIDE = 20  # ratio of the limits, above which the scan is on a log scale
_JUMP = 0.2  # of the gradient's change over a spacing, that may be left at its root
_EDGE_HALVINGS = 3  # of the gap between a resident that lives and one that dies out


@study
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
    source = Residents(
        model,
        over,
        '{"q": (0.5, 2)}',
        species=species,
        years=years,
        initial=initial,
        method=method,
        rtol=rtol,
        stability=stability,
        progress=progress,
    )
    tried = source.tried
    name, limits = next(iter(tried.items()))
    if len(tried) > 1 or len(limits) != 2 or not limits[0] < limits[1]:
        raise ParameterError(
            'Give one trait with its lower and upper limit, as in {"q": (0.5, 2)}.'
        )
    if name in spec(model).parameters and spec(model).parameters[name].kind in (int, int | None):
        raise ParameterError(
            f"{name} is a whole number, and has no gradient. Use invasion_fitness."
        )
    spaced = np.geomspace if 0 < _WIDE * limits[0] < limits[1] else np.linspace
    grid = spaced(limits[0], limits[1], whole_number("points", points, least=2))
    search = _Search(source, grid)
    with watched(progress, lambda: search.result() if search.seen else None, tried) as done:
        done.begin(len(grid), "resident")
        source.begin({name: grid})
        search.scan(done)
        search.locate()
    return search.result()


class _Gradient(NamedTuple):
    """The selection gradient among some residents. It is NaN if there are none."""

    resident: Resident
    gradient: float = math.nan
    error: float = math.nan

    @property
    def habitat(self) -> Habitat | None:
        return self.resident.habitat


class _Strategy(NamedTuple):
    value: float
    kind: str
    curvature: float
    error: float


class _Search:
    def __init__(self, source: Residents, grid: Floats) -> None:
        self._source, self._grid, self._name = source, grid, next(iter(source.tried))
        self.seen: dict[float, _Gradient] = {}
        self._strategies: list[_Strategy] = []

    def scan(self, progress: Progress) -> None:
        self._progress = progress
        own = self._source.habitats.own_values[0].clip(self._grid[0], self._grid[-1])
        others = [x for x in self._grid.tolist() if abs(x - own) > 1e-3 * self._spacing(x)]
        values = [own.item(), *others]
        for k, resident in self._source.outwards(values):
            self._note(values[k], resident)
        for _ in range(_EDGE_HALVINGS):
            for a, b in itertools.pairwise(sorted(self.seen)):
                if bool(self.seen[a].habitat) != bool(self.seen[b].habitat):
                    self._gradient((a + b) / 2)

    def locate(self) -> None:
        """Find a strategy at each change of sign. A gradient within its error of 0 has no sign."""
        signed = [
            x for x, at in sorted(self.seen.items()) if not abs(at.gradient) <= _SURE * at.error
        ]
        if not any(self.seen[x].habitat for x in signed):
            warn(f"Selection on {self._name} is nowhere greater than its error.")
        for a, b in itertools.pairwise(signed):
            if self.seen[a].gradient * self.seen[b].gradient < 0:
                self._between(a, b)

    def _between(self, a: float, b: float) -> None:
        change = self.seen[b].gradient - self.seen[a].gradient
        root, beyond, tolerance, here = a, b, 0.0, self.seen[a]
        for averaged in (True, False):  # it is worth going on only where fitness is exact
            ends = [self.seen[x].habitat for x in (root, beyond)]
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
        if not here.habitat or (jump > _JUMP * abs(change) and abs(here.gradient) > here.error):
            warn(
                f"Selection on {self._name} turns round at {root:.5g}, where the residents' "
                "dynamics change abruptly. That is not a singular strategy, and is not listed."
            )
            return
        _, (curvature, doubt) = self._derivatives(root, here.habitat, _CURVE_STEP)
        kind = KINDS[change < 0, curvature < 0]
        if not abs(curvature) > _SURE * doubt:
            kind = UNDECIDED
            warn(
                f"Evolution leads {'to' if change < 0 else 'away from'} {self._name} = {root:.5g}, "
                "but nearby mutants are neutral there within the error, so its kind is undecided."
                + " Pass more years."
                * here.habitat.averaged
            )
        error = tolerance + here.error * (b - a) / abs(change)
        self._strategies.append(_Strategy(root, kind, curvature, error))

    def _gradient(self, value: float) -> float:
        """The selection gradient, or 0 to end the search if it is noise or nobody lives."""
        if value not in self.seen:
            alive = [x for x, at in self.seen.items() if at.habitat]
            near = self.seen[min(alive, key=lambda x: abs(x - value))].resident
            self._note(value, self._source.at(value, near))
        at = self.seen[value]
        return at.gradient if abs(at.gradient) > at.error / 10 else 0.0

    def _note(self, value: float, resident: Resident) -> None:
        habitat = resident.habitat
        slope = self._derivatives(value, habitat, _SLOPE_STEP)[0] if habitat else ()
        self.seen[value] = _Gradient(resident, *slope)
        self._progress.count()

    def _derivatives(self, value: float, habitat: Habitat, steps: tuple[float, float]) -> Floats:
        """The slope and the curvature of fitness, each with its error, from two mutants."""
        step, (low, high) = steps[habitat.averaged] * self._spacing(value), self._grid[[0, -1]]
        sides = [1, 2] if value - step < low else [-1, -2] if value + step > high else [-1, 1]
        moves = step * np.array(sides)
        fitness, error = habitat.fitness(value + moves[:, None])
        if (lost := np.isinf(fitness)).any():  # a mutant may die out, and the other must do
            k, known = lost.argmin(), math.nan if lost.all() else 1.0
            slope = [known * fitness[k] / moves[k], known * error[k] / step]
            return np.array([slope, [np.nan, np.nan]])
        weights = parabola_weights(moves)
        return np.column_stack([weights @ fitness, abs(weights) @ error])

    def _spacing(self, value: float) -> float:
        return float(np.interp(value, self._grid, np.gradient(self._grid)))

    def result(self) -> xr.Dataset:
        name, values = self._name, sorted(self.seen)
        seen = [self.seen[x] for x in values]
        at, kinds, curvature, error = ([x[k] for x in self._strategies] for k in range(4))
        axis = trait_axis(self._source.habitats, name, "resident", values, "resident's")
        unit = axis.attrs["units"]
        slope, curve = (f"1/year{f'/({unit}){x}' * (unit != '1')}" for x in ("", "2"))
        regimes = [x.resident.regime for x in seen]
        gradients, errors = [x.gradient for x in seen], [x.error for x in seen]
        variables = {
            name: labelled("strategy", at, unit, f"singular {name}"),
            "kind": labelled("strategy", np.array(kinds, str), "", "kind of singular strategy"),
            "standard_error": labelled("strategy", error, unit, f"error of the singular {name}"),
            "curvature": labelled(
                "strategy", curvature, curve, "curvature of fitness in the mutant"
            ),
            "selection_gradient": labelled("resident", gradients, slope, "selection gradient"),
            "selection_gradient_se": labelled("resident", errors, slope, "its error"),
            "regime": shared("regime", "resident", np.array(regimes, str), ""),
        }
        return self._source.labelled("evolution", variables, {"resident": axis})
