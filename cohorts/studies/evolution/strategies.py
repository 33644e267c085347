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
from cohorts.core.progress import Progress
from cohorts.core.results import labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.studies.evolution.derivatives import SURE, Estimate
from cohorts.studies.evolution.residents import Resident, Residents
from cohorts.studies.evolution.selection import Selection, Stair
from cohorts.studies.evolution.traits import MOST_RESIDENTS, require_at_most, trait_axis
from cohorts.studies.inspecting.regimes import EXTINCT
from cohorts.studies.requests import study

# By whether evolution leads there, and whether no nearby mutant can invade.
KINDS = {
    (True, True): "continuously stable",
    (True, False): "branching point",
    (False, True): "garden of Eden",
    (False, False): "repeller",
}
UNDECIDED = "undecided"

# In units of the scan's spacing. The second is for a fitness that is an average.
_TOLERANCE = 1e-5, 1e-2
_WIDE = 20  # ratio of the limits, above which the scan is on a log scale
_JUMP = 0.2  # of the gradient's change over a spacing, that may be left at its root
_EDGE_HALVINGS = 3  # of the gap next to a resident that dies out, or whose gradient has no sign
_GAP_HALVINGS = 30  # of such a gap at most, while selection does not lead away from it
_NARROW_GAP = 0.01  # of the range of the residents that persist; it is not halved further
_DETOURS = 4  # around residents that fail in the search for a root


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
    require_at_most(MOST_RESIDENTS, points := whole_number("points", points, least=2), "points")
    grid = spaced(limits[0], limits[1], points)
    search = _Search(source, grid)
    with source.watched(progress, search.result) as done:
        done.begin(len(grid), "resident")
        source.begin({name: grid})
        search.scan(done)
        search.locate()
    return search.result()


class _Gradient(NamedTuple):
    """The selection gradient among some residents. It is NaN if there are none."""

    resident: Resident
    slope: Estimate
    stair: Stair | None  # where fitness is a staircase

    @property
    def habitat(self) -> Habitat | None:
        return self.resident.habitat

    @property
    def gradient(self) -> float:
        return self.slope.value

    @property
    def error(self) -> float:
        return self.slope.error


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
        self._selection = Selection(source, grid)

    def scan(self, progress: Progress) -> None:
        self._progress = progress
        own = self._source.habitats.own_values[0].clip(self._grid[0], self._grid[-1])
        others = [
            x for x in self._grid.tolist() if abs(x - own) > 1e-3 * self._selection.spacing(x)
        ]
        values = [own.item(), *others]
        for k, resident in self._source.outwards(values):
            self._record(values[k], resident)
        self._source.require_a_result(np.array([x.gradient for x in self.seen.values()]))
        progress.begin(0, "resident")
        self._approach_extinction()

    def _approach_extinction(self) -> None:
        """Halve the gaps next to residents that die out, in which a strategy may lie."""
        for halvings in range(_GAP_HALVINGS):
            alive = [x for x, at in self.seen.items() if at.habitat]
            for last, extinct in (gaps := self._gaps()):
                self._selection.viable_range = float(np.ptp([*alive, *itertools.chain(*gaps)]))
                wide = abs(extinct - last) > _NARROW_GAP * np.ptp(alive)
                leads_away = self._selection_towards(last, extinct) < 0
                if halvings < _EDGE_HALVINGS or (wide and not leads_away):
                    self._gradient((last + extinct) / 2)
        for last, extinct in self._gaps():
            if self._selection_towards(last, extinct) > 0:
                warn(
                    f"Selection leads {self._name} from {last:.5g} towards {extinct:.5g}, where "
                    "the residents die out. Either evolution ends in extinction, or a strategy "
                    "lies between the two, which narrower limits would show."
                )

    def _gaps(self) -> list[tuple[float, float]]:
        """Neighbours of which the first persists and the second dies out."""
        return [
            (a, b)
            for pair in itertools.pairwise(sorted(self.seen))
            for a, b in (pair, pair[::-1])
            if self.seen[a].habitat and self.seen[b].resident.regime == EXTINCT
        ]

    def _selection_towards(self, start: float, end: float) -> float:
        """Positive if selection at `start` leads towards `end`, and 0 if it has no sign."""
        slope = self.seen[start].slope
        return slope.value * (end - start) if slope.has_a_sign else 0.0

    def locate(self) -> None:
        """Find a strategy at each change of sign."""
        known = [at for at in self.seen.values() if not math.isnan(at.gradient)]
        if known and not any(at.slope.has_a_sign for at in known):
            warn(f"Selection on {self._name} is nowhere greater than its error.")
            return
        for _ in range(_EDGE_HALVINGS):
            for a, b in self._doubtful():
                self._gradient((a + b) / 2)
        for a, b in self._doubtful():
            warn(
                f"Selection on {self._name} may turn round between {a:.5g} and {b:.5g}, but it is "
                "within its error, so no strategy is listed there.",
                topic="doubtful",
            )
        for a, b in self._brackets():
            self._find_root(a, b)

    def _doubtful(self) -> list[tuple[float, float]]:
        """Neighbours with opposite gradients that are too unsure to be within a bracket."""
        brackets = self._brackets()
        return [
            (a, b)
            for a, b in itertools.pairwise(sorted(self.seen))
            if self._gradient(a) * self._gradient(b) < 0
            and not any(low <= a < high for low, high in brackets)
        ]

    def _brackets(
        self, low: float = -math.inf, high: float = math.inf
    ) -> list[tuple[float, float]]:
        """A gradient that failed or is within its error of 0 has no sign, and is passed over."""
        signed = [
            x
            for x, at in sorted(self.seen.items())
            if low <= x <= high and (at.slope.has_a_sign or at.resident.regime == EXTINCT)
        ]
        pairs = itertools.pairwise(signed)
        return [(a, b) for a, b in pairs if self.seen[a].gradient * self.seen[b].gradient < 0]

    def _find_root(self, a: float, b: float, detours: int = _DETOURS) -> None:
        change = self.seen[b].gradient - self.seen[a].gradient
        root, beyond, here = a, b, self.seen[a]
        for averaged in (True, False):  # it is worth going on only where fitness is exact
            ends = [self.seen[x].habitat for x in (root, beyond)]
            if not self._gradient(root) * self._gradient(beyond) or not (
                averaged or any(x and not x.averaged for x in ends)
            ):
                break
            tolerance = _TOLERANCE[averaged] * self._selection.spacing(a)
            root = brentq(self._gradient, root, beyond, xtol=tolerance)
            here = self.seen[root]
            turned = [x for x, at in self.seen.items() if at.gradient * here.gradient < 0]
            beyond = min(turned, key=lambda x: abs(x - root), default=root)
            if not self._gradient(beyond):  # it happens to be the root itself
                root, here = beyond, self.seen[beyond]
        if math.isnan(here.gradient) and here.resident.regime != EXTINCT:
            self._retry_around(root, a, b, detours)
            return
        other = self.seen[beyond]
        # Brent's method ends early on a gradient that happens to be all but 0.
        jump = abs(other.gradient - here.gradient) - SURE * (here.error + other.error)
        if not here.habitat or (jump > _JUMP * abs(change) and abs(here.gradient) > here.error):
            warn(
                f"Selection on {self._name} turns round at {root:.5g}, where the residents' "
                "dynamics change abruptly. That is not a singular strategy, and is not listed."
            )
            return
        curvature = (
            here.stair.curvature if here.stair else self._selection.curvature(root, here.habitat)
        )
        kind = KINDS[change < 0, curvature.value < 0]
        if math.isnan(curvature.value):
            kind = UNDECIDED
        elif not curvature.has_a_sign:
            kind = UNDECIDED
            warn(
                f"Evolution leads {'to' if change < 0 else 'away from'} {self._name} = {root:.5g}, "
                "but nearby mutants are neutral there within the error, so its kind is undecided."
                + " Pass more years."
                * here.habitat.averaged
            )
        elif curvature.value < 0 and (
            invaders := self._selection.invaders(root, here.habitat, here.slope, here.stair)
        ):
            kind = UNDECIDED
            warn(
                f"Selection on {self._name} turns round near {root:.5g}, but a mutant with "
                f"{invaders[0]:.5g} invades there, so its kind is undecided. The trait may be a "
                "threshold that has a smooth effect too, which invasion_fitness would show."
            )
        # The gradient may be much steeper or flatter at its root than over the whole bracket.
        below, above = min(self._brackets(a, b), key=lambda x: abs(sum(x) / 2 - root))
        steepness = abs(self.seen[above].gradient - self.seen[below].gradient) / (above - below)
        error = _TOLERANCE[here.habitat.averaged] * self._selection.spacing(a)
        error += min(here.error / steepness, above - below)
        if here.stair and not self._source.habitats.has_mesh:  # any value on the tread is as good
            error = max(error, here.stair.tread.width / 2)
        self._strategies.append(_Strategy(root, kind, curvature.value, error))

    def _retry_around(self, failed: float, a: float, b: float, detours: int) -> None:
        """Go on with a search between `a` and `b` that has met residents without a gradient."""
        if not detours:
            warn(
                f"Selection on {self._name} turns round between {a:.5g} and {b:.5g}, but the "
                "search for a strategy failed there, so none is listed."
            )
            return
        for end in (a, b):
            self._gradient((failed + end) / 2)
        for bracket in self._brackets(a, b):
            self._find_root(*bracket, detours - 1)

    def _gradient(self, value: float) -> float:
        """The selection gradient, or 0 to end the search if it is noise or nobody lives."""
        if value not in self.seen:
            alive = [x for x, at in self.seen.items() if at.habitat]
            near = self.seen[min(alive, key=lambda x: abs(x - value))].resident
            self._record(value, self._source.at(value, near))
        at = self.seen[value]
        exact_enough = at.error / (1000 if at.stair else 10)  # an interpolation has no noise
        return at.gradient if abs(at.gradient) > exact_enough else 0.0

    def _record(self, value: float, resident: Resident) -> None:
        slope, stair = Estimate(), None
        if resident.habitat:
            slope, stair = self._selection.gradient(value, resident, resident.habitat)
        self.seen[value] = _Gradient(resident, slope, stair)
        self._progress.count()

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
