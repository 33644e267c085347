"""Selection among some residents: the gradient and the curvature, at steps that suit them."""

import math
from typing import NamedTuple

import numpy as np

from cohorts.core.errors import listed, warn
from cohorts.core.habitat import Habitat
from cohorts.core.state import Floats
from cohorts.studies.evolution.derivatives import (
    SURE,
    Estimate,
    Fitness,
    Tread,
    derivatives,
    ripple,
    tread_at,
)
from cohorts.studies.evolution.residents import Resident, Residents

# In units of the scan's spacing. The second of each is for a fitness that is an average.
_SLOPE_STEP, _CURVE_STEP = (2e-3, 0.1), (0.05, 0.25)
_WIDEST_STEP = 0.25  # which leaves room for four mutants
_AGREEMENT = 0.05  # between two step sizes, as a share of the derivative
_NOISE = 0.01  # in the same measure, above which a wider step is tried
_RESIZINGS, _RESIZE = 3, 5  # how often a step is changed, and by what factor
_NEARBY = 2e-3, 0.01  # of the spacing: the mutants that a strategy must withstand
_NEARBY_TREADS = 0.01, 0.45, 1  # the same on a staircase, in treads
_GREATEST_RIPPLE = 0.2  # of the gradient from class to class; less is added to its error


class Stair(NamedTuple):
    """The derivatives of a fitness that is a staircase, on one of its treads."""

    tread: Tread
    slope: Estimate
    curvature: Estimate


class Selection:
    """On one trait, between the ends of the scan's `grid`."""

    def __init__(self, source: Residents, grid: Floats) -> None:
        self._source, self._grid, self._limits = source, grid, grid[[0, -1]]
        self._name, self._stairs = next(iter(source.tried)), list[Stair]()
        self.viable_range = math.inf  # the limits may be far wider, and steps must not be
        self._searched = False  # for jumps of fitness
        self._ripple: float | None = None
        self._unknown: dict[str, list[float]] = {}

    def gradient(
        self, value: float, resident: Resident, habitat: Habitat
    ) -> tuple[Estimate, Stair | None]:
        slope, stair = Estimate() if self._stairs else self._refined(value, habitat, 1), None
        # Over a small step a staircase is flat or abrupt, unless the trait acts smoothly too.
        suspect = not abs(slope.value) > slope.noise / 1000
        if suspect or not (self._searched or habitat.averaged):
            self._searched, stair = True, self._between_stairs(value, resident, habitat)
        if stair:
            slope = stair.slope
        elif self._stairs:
            slope = self._refined(value, habitat, 1)
        share = 0.0 if stair else self._ripple_of(habitat)
        if share > _GREATEST_RIPPLE:
            warn(
                f"{self._name} moves a rate that is too steep for the classes, so the selection "
                "gradient wavers from one class to the next, and is NaN. Use more classes."
            )
            return Estimate(), None
        if math.isnan(slope.value):
            self._warn_of_disagreement("selection gradient", value)
        return slope._replace(disagreement=slope.disagreement + share * abs(slope.value)), stair

    def _ripple_of(self, habitat: Habitat) -> float:
        """The ripple is measured once, in the first habitat in which fitness is exact."""
        if self._ripple is None and self._source.habitats.has_mesh and not habitat.averaged:
            self._ripple = ripple(self._fitness(habitat, quiet=True), self._grid)
        return self._ripple or 0.0

    def curvature(self, value: float, habitat: Habitat) -> Estimate:
        found = self._refined(value, habitat, 2)
        if math.isnan(found.value):
            self._warn_of_disagreement("curvature of fitness", value)
        return found

    def invaders(
        self, value: float, habitat: Habitat, slope: Estimate, stair: Stair | None
    ) -> list[float]:
        """The nearby mutants that invade a singular strategy, beyond what its error explains."""
        # A mesh's treads are not the model's, and an average is too noisy so near.
        if self._source.habitats.has_mesh if stair else habitat.averaged:
            return []
        if stair:
            distances, drift = stair.tread.width * np.array(_NEARBY_TREADS), 0.0
        else:
            distances = self.spacing(value) * np.array(_NEARBY)
            drift = abs(slope.value) + SURE * slope.error
        mutants = np.unique(np.clip(value + np.append(-distances, distances), *self._limits))
        fitness, error = self._fitness(habitat)(mutants)
        return [float(x) for x in mutants[fitness > SURE * error + drift * abs(mutants - value)]]

    def _refined(self, value: float, habitat: Habitat, order: int) -> Estimate:
        """The first or second derivative, at a step that suits it. NaN if no two steps agree."""
        share = (_SLOPE_STEP, _CURVE_STEP)[order - 1][habitat.averaged]
        spacing, best, widening = self.spacing(value), Estimate(), True
        for _ in range(_RESIZINGS + 1):
            both = derivatives(self._fitness(habitat), value, share * spacing, self._limits)
            found = both[order - 1]
            # At its root, a slope is measured against how much it changes nearby.
            size = abs(found.value) + (order == 1) * abs(both[1].value) * share * spacing
            if order == 1 and not habitat.averaged:
                # At a corner, this is how far the slopes on its two sides are from their mean.
                corner = 3 * share * spacing * both[1].disagreement
                found = found._replace(disagreement=max(found.disagreement, corner))
            if found.disagreement <= _AGREEMENT * size + SURE * found.noise:
                if best.error <= found.error:
                    break
                best = found
                noisy = found.noise > max(_NOISE * size, found.disagreement)
                if not (widening and noisy and share < _WIDEST_STEP) or habitat.averaged:
                    break
                share = min(share * _RESIZE, _WIDEST_STEP)
            elif math.isnan(best.value):
                share, widening = share / _RESIZE, False
            else:
                break
        return best

    def _between_stairs(self, value: float, near: Resident, habitat: Habitat) -> Stair | None:
        """Interpolated between the middles of the two nearest treads, if fitness has such."""
        if not (first := self._stair(value, near, habitat)):
            return None
        middle, width = first.tread
        other = middle + math.copysign(width, value - middle)
        if abs(other - self._limits.mean()) > (np.ptp(self._limits) + 0.9 * width) / 2:
            other = 2 * middle - other
        second = self._stair(float(np.clip(other, *self._limits)), near, habitat)
        if not second or second is first or math.isnan(second.slope.value):
            return first
        share = (value - middle) / (second.tread.middle - middle)
        slope, curvature = (
            Estimate(a.value + share * (b.value - a.value), *np.maximum(a[1:], b[1:]).tolist())
            for a, b in [(first.slope, second.slope), (first.curvature, second.curvature)]
        )
        return Stair(first.tread, slope, curvature)

    def _stair(self, value: float, near: Resident, habitat: Habitat) -> Stair | None:
        for stair in self._stairs:
            if abs(value - stair.tread.middle) <= 0.51 * stair.tread.width:
                return stair
        if not (tread := tread_at(self._fitness(habitat, quiet=True), value, self._limits)):
            return None
        slope = curvature = Estimate()
        if own := self._source.at(float(np.clip(tread.middle, *self._limits)), near).habitat:
            fitness, beyond = self._fitness(own), 0.45 * tread.width
            slope, curvature = derivatives(fitness, *tread, self._limits, beyond)
            if slope.disagreement > abs(slope.value) + abs(curvature.value) * tread.width:
                slope = Estimate()
        self._stairs.append(stair := Stair(tread, slope, curvature))
        return stair

    def _fitness(self, habitat: Habitat, quiet: bool = False) -> Fitness:
        return lambda values: self._source.fitness(habitat, values[:, None], quiet)

    def _warn_of_disagreement(self, what: str, value: float) -> None:
        self._unknown.setdefault(what, []).append(float(f"{value:.6g}"))
        warn(
            f"The {what} is NaN at {self._name} = {listed(self._unknown[what], 10)}, where no two "
            "step sizes agree. Fitness may have a jump or a corner there, which invasion_fitness "
            "would show. For a threshold, try more classes or wider limits.",
            topic=what,
        )

    def spacing(self, value: float) -> float:
        return min(float(np.interp(value, self._grid, np.gradient(self._grid))), self.viable_range)
