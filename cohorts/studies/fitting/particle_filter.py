"""The likelihood with the process error integrated out, by a particle filter.

At each census the particles are weighted by what is observed up to it, and resampled
systematically. The product of the mean weights is an unbiased estimate of the likelihood (Del Moral
2004). Its variance shows in how unevenly the first particles end up as ancestors (Chan & Lai 2013).

The bootstrap filter draws from the process error itself. A `guide` is Laplace's approximation: then
the particles are drawn from its normal distribution, and are weighted only by how far the model
departs from its linear form. That needs far fewer of them (Vihola, Helske & Franks 2020).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohorts.core.replicates import corner
from cohorts.core.state import Floats, Integers
from cohorts.studies.fitting.error_families import Mask
from cohorts.studies.fitting.linearised import Linearised
from cohorts.studies.fitting.observation import Errors, Observation
from cohorts.studies.fitting.trial_replicates import TrialReplicates

_FAMILIES = 100  # into which the first particles are divided, to estimate the variance
_FEWEST = 5  # effective particles, below which a census has no reliable mean weight
_MOST_FAILED = 0.002  # of the particles in a year, without a word about it
_MOST_VARIANCE = 0.6  # of the likelihood over its square; its estimate cannot exceed 1


class Filtered(NamedTuple):
    log_likelihood: float
    standard_error: float
    effective: Floats  # particles, at each census
    innovations: Floats  # [census, stream, lineage], of some of the last particles' lineages
    expected: list[Floats]  # for each observation, over [lineage, ...]
    failure: str  # why runs failed, if that was so for enough of them to matter

    @property
    def collapse(self) -> int | None:
        """The census with the fewest effective particles, if there are too few to trust."""
        is_sound = self.effective.min() >= _FEWEST and self.standard_error < math.inf
        return None if is_sound else int(self.effective.argmin())


def filtered(
    runs: TrialReplicates,
    errors: list[Errors],
    count: int,
    rng: np.random.Generator,
    seen_at_once: Mask,
    guide: Linearised | None = None,
    lineages: int = 0,
) -> Filtered:
    """`seen_at_once` marks the streams whose value shows in what is read at the same census.

    The others are drawn after the resampling, so that copies of a particle part at once.
    """
    process, engine = runs.process, runs.engine
    censuses, streams = process.shape
    source = _FromTheGuide(guide, rng, streams) if guide else _FromTheProcess(rng, streams)
    later = np.zeros(streams, dtype=bool) if guide else ~seen_at_once
    innovations = source.drawn(0, count)
    before, scores = None, process.next_scores(None, innovations)
    runs.begin(scores[None])
    total = -replace(guide, hessian=None).negative_log_likelihood if guide else 0.0
    effective = np.full(censuses, float(count))
    families = np.linspace(0, count, min(_FAMILIES, count) + 1).round().astype(int)
    past, steps, failure = dict[str, Floats](), list[_Step](), ""

    for census, due in enumerate(_due_at_censuses(runs)):
        engine.advance(census)
        series = runs.series()
        if runs.reading.has_functions:  # which may read earlier years, so those follow a particle
            past = series = {name: _continued(past.get(name), x) for name, x in series.items()}
        result, weights, expected = runs.as_result(series), np.zeros(count), {}
        for index, rows, own in due:
            expected[index] = own.expected(result, runs.model)
            weights += own.log_likelihoods(expected[index], errors[index])
            weights -= source.foreseen(index, rows, own, errors[index])
        weights[[*engine.failures]] = -math.inf
        if len(engine.failures) > _MOST_FAILED * count:
            failure = failure or next(iter(engine.failures.values()))
        if not (greatest := np.fmax.reduce(weights)) > -math.inf:
            effective[census] = 0
            return Filtered(
                -math.inf, math.inf, effective, np.zeros((*process.shape, 0)), [], failure
            )
        weights = np.fmax(np.exp(weights - greatest), 0)  # NaN rules a particle out
        sums = weights.cumsum()
        total += greatest + math.log(sums[-1] / count)
        effective[census] = sums[-1] ** 2 / (weights @ weights)
        sources, copies = _resampled(sums, rng)
        families = np.where(families, copies[families - 1], 0)
        source.copy(sources)
        if census and later.all():
            innovations = source.drawn(census, count)
        else:  # the start itself may depend on the first values
            innovations = innovations.take(sources, axis=1)
            if census and later.any():
                innovations[later] = source.drawn(census, count)[later]
        if lineages:
            steps.append(_Step(innovations, sources, expected))
        if census == censuses - 1:
            break

        engine.copy(sources)
        past = {name: values[sources] for name, values in past.items()}
        before = before if before is None else before.take(sources, axis=1)
        scores = process.next_scores(before, innovations)
        if runs.lags and before is not None:
            runs.put(census - 1, before[None])
        runs.put(census, scores[None])
        before = scores if process.has_memory or runs.lags else None
        if not later.all():
            innovations = source.drawn(census + 1, count)
            runs.put(census + 1, process.next_scores(before, innovations)[None])
        engine.retake_census()

    chosen = rng.integers(count, size=lineages)
    error = _error(np.diff(families) / count)
    return Filtered(float(total), error, effective, *_traced(steps, chosen), failure)


class _FromTheProcess:
    def __init__(self, rng: np.random.Generator, streams: int) -> None:
        self._rng, self._streams = rng, streams

    def drawn(self, census: int, count: int) -> Floats:
        return self._rng.standard_normal((self._streams, count))

    def foreseen(self, index: int, rows: Mask, own: Observation, errors: Errors) -> Floats | float:
        """The part of these observations' log-likelihood that the draws have allowed for."""
        return 0.0

    def copy(self, sources: Integers) -> None:
        pass


class _FromTheGuide(_FromTheProcess):
    def __init__(self, guide: Linearised, rng: np.random.Generator, streams: int) -> None:
        super().__init__(rng, streams)
        self._guide, self._deviates = guide, np.zeros((0, 0))
        # It is lower triangular, so each census's draw depends only on those before it.
        self._root = np.linalg.cholesky(np.linalg.inv(guide.information))

    def drawn(self, census: int, count: int) -> Floats:
        new, guide = super().drawn(census, count), self._guide
        self._deviates = np.vstack([self._deviates, new]) if census else new
        own = slice(census * self._streams, len(self._deviates))
        return guide.innovations[own, None] + self._root[own, : own.stop] @ self._deviates

    def foreseen(self, index: int, rows: Mask, own: Observation, errors: Errors) -> Floats:
        guide = self._guide
        jacobian = guide.jacobians[index][rows].reshape(-1, len(guide.innovations))
        changes = jacobian @ self._root[:, : len(self._deviates)] @ self._deviates
        at_the_mode = own.log_likelihoods(guide.expected[index][rows], errors)
        gain = guide.residuals[index][rows].ravel() @ changes - (changes**2).sum(axis=0) / 2
        return np.asarray(at_the_mode + gain)

    def copy(self, sources: Integers) -> None:
        self._deviates = self._deviates.take(sources, axis=1)


class _Step(NamedTuple):
    innovations: Floats  # of the particles after the resampling
    sources: Integers
    expected: dict[int, Floats]  # of those before it, for each observation that was due


def _due_at_censuses(runs: TrialReplicates) -> list[list[tuple[int, Mask, Observation]]]:
    """At each census, the observations that a run has just reached: which, and their rows."""
    found: list[list[tuple[int, Mask, Observation]]] = [[] for _ in runs.process.forcing.times]
    for index, observation in enumerate(runs.reading.observations):
        assert observation.times is not None
        censuses = np.ceil(observation.times + observation.years_ahead).astype(int)
        if runs.reading.needs_whole_run and callable(observation.of):
            censuses[:] = runs.process.forcing.times[-1]
        for census in np.unique(censuses):
            rows = censuses == census
            found[census - runs.engine.request.first_year].append(
                (index, rows, observation.at(rows))
            )
    return found


def _continued(past: Floats | None, series: Floats) -> Floats:
    """The engine's `series`, with each particle's own `past` in place of its earlier times."""
    series = series.copy()
    if past is not None:
        series[:, : past.shape[1]] = np.nan
        series[corner(past.shape)] = past
    return series


def _resampled(sums: Floats, rng: np.random.Generator) -> tuple[Integers, NDArray[np.intp]]:
    """Each new particle's source, and the running sum of the old ones' copies."""
    count = len(sums)
    copies = np.minimum((sums * (count / sums[-1]) + rng.random()).astype(np.intp), count)
    copies[copies.searchsorted(copies[-1]) :] = count  # which rounding may have missed
    return np.bincount(copies, minlength=count + 1)[:count].cumsum(), copies


def _error(shares: Floats) -> float:
    """Of the log-likelihood, from the families' shares of the last particles."""
    relative = (len(shares) * float(shares @ shares) - 1) / max(len(shares) - 1, 1)
    return math.sqrt(abs(math.log1p(-max(relative, 0)))) if relative < _MOST_VARIANCE else math.inf


def _traced(steps: list[_Step], chosen: Integers) -> tuple[Floats, list[Floats]]:
    """The innovations and the expected observations of the `chosen` particles' ancestors."""
    innovations, expected = [], dict[int, list[Floats]]()
    for step in reversed(steps):
        innovations.append(step.innovations[:, chosen])
        chosen = step.sources[chosen]
        for index, values in step.expected.items():
            expected.setdefault(index, []).append(values[chosen])
    joined = [np.concatenate(expected[index][::-1], axis=1) for index in sorted(expected)]
    return np.array(innovations[::-1]), joined
