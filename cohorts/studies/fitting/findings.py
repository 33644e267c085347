"""What a fit has found so far, gathered from its steps."""

import math
from typing import Any

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.io.results.records import Record, numbers_in
from cohorts.io.results.store import NOT_RUN, Store
from cohorts.parallel.batches import Tasks
from cohorts.studies.fitting import search
from cohorts.studies.fitting.curvature import Curvature
from cohorts.studies.fitting.filter_search import FilterSurface
from cohorts.studies.fitting.intervals import Profile
from cohorts.studies.fitting.laplace import LaplaceSurface
from cohorts.studies.fitting.steps import LENGTH, surface_of
from cohorts.studies.fitting.trials import Trials

# The first step of a profile is a share of the standard error, up to a limit.
_STRIDE, _LONGEST_STRIDE = 0.4, 0.05
_STRIDE_FROM_A_BOUND = 0.01  # where there is no standard error


class Findings:
    """Points are on the scale of `Bounds`. What has not been found is NaN or None."""

    def __init__(
        self, trials: Trials, starts: int, draws: int, seed: int, particles: int | None = None
    ) -> None:
        size, self.surface = len(trials.bounds), surface_of(trials, particles, seed)
        self.trials, self.seed, self.draws, self.particles = trials, seed, draws, particles
        profiles = range(starts * LENGTH, starts * LENGTH + 2 * size)
        refits = range(profiles.stop, profiles.stop + draws)
        legs = range(first := profiles.stop if particles else 0, first + starts * LENGTH)
        self.phases = {
            "search": Tasks(
                legs,
                lambda x: {
                    "kind": "search",
                    "start": (x - first) // LENGTH,
                    "particles": particles,
                },
                LENGTH,
            ),
            "profile": Tasks(profiles, lambda x: self._for_a_profile(x - profiles.start)),
            "bootstrap": Tasks(
                refits, lambda x: {"kind": "bootstrap", "at": self.point, "index": x - refits.start}
            ),
        }

        # Where each start has ended, and the negative log-likelihood there.
        self.ends, self.minima = np.full((starts, size), np.nan), np.full(starts, np.nan)
        self.converged, self.failed = np.zeros((2, starts), dtype=bool)
        self.point: Floats = trials.point
        self.curvature: Curvature | None = None
        self.profiles: list[Profile] | None = None  # the lower and upper side of each parameter
        self.refits: Floats | None = None
        self.runs, self.failures, self.first_failure = 0, 0, ""
        self.lost: dict[str, str] = {}  # each start, profile or draw that failed, and why

    def gather(self, kind: str, store: Store) -> None:
        found = self._read(kind, store)
        if kind == "search":
            for index, step in enumerate(found):
                if step:
                    start = index // LENGTH
                    self.ends[start], self.minima[start] = step["point"], step["minimum"]
                    self.converged[start] = step["converged"]
            firsts = range(0, len(found), LENGTH)
            self.failed[:] = [self._name(kind, index) in self.lost for index in firsts]
            if (self.minima < math.inf).any():
                self.point = self.ends[np.nanargmin(self.minima)].copy()
        elif kind == "profile":
            lacking = Profile(np.zeros(0), np.zeros(0), math.nan)
            self.profiles = [Profile(*map(x.get, Profile._fields)) if x else lacking for x in found]  # type: ignore[arg-type]
        else:
            self.refits = np.array([x.get("point", self.point * np.nan) for x in found])

    @property
    def has_met_chaos(self) -> bool:
        """Whether Laplace's approximation has failed for that reason, close to its estimate."""
        if not (isinstance(self.surface, LaplaceSurface) and self.curvature):
            return False
        return self.surface.met_chaos and bool(self.curvature.rough.any())

    def examine(self) -> None:
        if isinstance(self.surface, FilterSurface):
            self.point, has_settled = self.surface.smoothed(self.point)
            self.converged &= has_settled
        elif self.surface(self.point) == math.inf:
            raise SimulationError(f"No search could begin. {self.surface.first_failure}")
        else:
            self.point = search.polished(self.surface, self.point)
        self.curvature = Curvature(self.surface, self.point)

    def _read(self, kind: str, store: Store) -> list[dict[str, Any]]:
        phase = self.phases[kind]
        states = store.states(phase.numbers.stop)
        records = [None if states[x] == NOT_RUN else store.get(x) for x in phase.numbers]
        found = [numbers_in(record) if record else {} for record in records]
        for index, (record, step) in enumerate(zip(records, found, strict=True)):
            if record:
                self.first_failure = self.first_failure or record.warning
                if why := _why_lost(record, step):
                    self.lost.setdefault(self._name(kind, index), why)
        self.runs += sum(int(x.get("runs", 0)) for x in found)
        self.failures += sum(int(x.get("failures", 0)) for x in found)
        return found

    def _name(self, kind: str, index: int) -> str:
        if kind == "profile":
            side, name = ("lower", "upper")[index % 2], self.trials.bounds.names[index // 2]
            return f"the {side} profile of {name}"
        return f"start {index // LENGTH}" if kind == "search" else f"bootstrap draw {index}"

    def _for_a_profile(self, index: int) -> dict[str, object]:
        assert self.curvature
        parameter, sign = index // 2, (-1, 1)[index % 2]
        covariances, error = self.curvature.covariance[parameter], self.curvature.errors[parameter]
        if error:
            stride = covariances / error**2 * min(_STRIDE * error, _LONGEST_STRIDE)
        else:
            stride = _STRIDE_FROM_A_BOUND * np.eye(len(self.point))[parameter]
        return {
            "kind": "profile",
            "at": self.point,
            "parameter": parameter,
            "stride": sign * stride,
        }


def _why_lost(record: Record, step: dict[str, Any]) -> str:
    """Empty if the step has a result."""
    if step.get("minimum") == math.inf:
        return record.warning or "The likelihood is 0 wherever it was tried."
    if np.isnan(step.get("point", 0)).any():
        return record.warning or "Its search did not converge."
    return record.failure
