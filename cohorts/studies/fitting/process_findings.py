"""What a fit with process error finds beside its estimates, and how far that can be trusted."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from cohorts.core.progress import Progress
from cohorts.core.state import Floats
from cohorts.io.results.records import Record
from cohorts.parallel.batches import Tasks
from cohorts.parallel.pool import Pool
from cohorts.studies.fitting.curvature import Curvature
from cohorts.studies.fitting.filter_search import FilterSurface
from cohorts.studies.fitting.findings import Findings
from cohorts.studies.fitting.laplace import LaplaceSurface
from cohorts.studies.fitting.particle_filter import Filtered
from cohorts.studies.fitting.random_trials import REPEATED, RandomTrials, is_close
from cohorts.studies.fitting.steps import FOR_THE_CHECK, random_stream
from cohorts.studies.fitting.verdict import Verdict

_WIDE_GAP = 2.0  # between the two log-likelihoods, which would change a choice by AIC
_MOST_LOST = 0.05  # of the histories, lest those that are left be biased
_MOST_GUIDED = 2000  # particles, each of which then carries all its years
_PRECISE = 0.2  # a Monte Carlo error with which no other filter is tried
# A history is a particle's, if a filter that costs so many times less has so little variance.
_DRAWS_COST, _VARIANCE_OF_A_DRAW, _FEWEST_FOR_A_DRAW = 5, 0.15, 300
_SIZING = 0.5  # the elasticity of the process error's effect to a parameter that sets its size
_STEP = 0.01  # of the way between the bounds


class ProcessFindings:
    """The filter's check, and a history for each draw. It adds its doubts to the `verdict`."""

    def __init__(self, findings: Findings, verdict: Verdict) -> None:
        assert isinstance(findings.trials, RandomTrials)
        self.trials, self._found, self._verdict = findings.trials, findings, verdict
        surface = findings.surface
        self.mode = surface.mode(findings.point) if isinstance(surface, LaplaceSurface) else None
        self.particles = findings.particles or self.trials.affordable
        self.check: Filtered | None = None
        # Particles for one history. Without any it is drawn from Laplace's approximation.
        self._for_a_draw = findings.particles and max(findings.particles // _DRAWS_COST, 2)
        self.histories: list[Record | None] = []
        self.mode_covariance = np.full((math.prod(self.trials.process.shape),) * 2, np.nan)

    def examine(self, pool: Pool, progress: Progress) -> None:
        found, verdict = self._found, self._verdict
        self.check = self._checked()
        everything = np.ones(len(found.point), dtype=bool)
        verdict.doubts += [(doubt, everything) for doubt in self._doubts_of(self.check)]
        if verdict.is_optimum and found.curvature:
            self._judge_sizes(found.curvature)
        if not np.isnan(verdict.all_draws).any() and verdict.is_optimum:
            self._draw_histories(pool, progress, verdict.all_draws)

    def run(self) -> xr.Dataset:
        """At the estimate, with the most likely yearly values or those of one particle."""
        point, surface = self._found.point, self._found.surface
        if isinstance(surface, FilterSurface):
            innovations = surface.filtered(point, lineages=1).innovations
            return (
                self.trials.run_with(point, innovations)
                if innovations.size
                else self.trials.result_at(point)
            )
        assert self.mode
        run = self.trials.run_with(point, self.mode.innovations)
        each = self.trials.observations, self.mode.expected, self.trials.predicted_in(run, point)
        for observation, ours, plain in zip(*each, strict=False):
            if not is_close(observation, ours, plain, math.inf, REPEATED):
                doubt = (
                    f"At the estimate, a plain run does not give the fitted {observation.name}, so "
                    "do not rely on this fit. Look for a jump in the model, or for something that "
                    "it reads besides its parameters."
                )
                self._verdict.doubts.append((doubt, np.ones(len(point), dtype=bool)))
        return run

    def _checked(self) -> Filtered:
        """By the bootstrap filter, or if the data tell too much for that, by a guided one."""
        point, rng = self._found.point, random_stream(self._found.seed, FOR_THE_CHECK)
        check = self.trials.filtered(point, self.particles, rng)
        if not self.mode:
            return check
        enough = self.particles * check.standard_error**2 / _VARIANCE_OF_A_DRAW
        if (
            check.collapse is None
            and max(enough, _FEWEST_FOR_A_DRAW) <= self.particles / _DRAWS_COST
        ):
            self._for_a_draw = max(int(enough), _FEWEST_FOR_A_DRAW)
        if check.collapse is None and check.standard_error < _PRECISE:
            return check
        fewer = min(self.particles, _MOST_GUIDED)
        guided = self.trials.filtered(point, fewer, rng, self.mode)
        if check.collapse is None and check.standard_error < guided.standard_error:
            return check
        self.particles = fewer
        return guided

    def _doubts_of(self, check: Filtered) -> Iterator[str]:
        if not self.mode:
            yield from self.trials.doubts(check, self.particles)
            return
        gap = -check.log_likelihood - self.mode.negative_log_likelihood
        if check.failure:
            yield next(self.trials.doubts(check, self.particles))
        if check.collapse is not None:
            yield (
                "The particle filter could not check Laplace's approximation: its particles "
                f"collapse in the year {self.trials.year_of(check.collapse)}. The yearly values "
                "are then far from normal, given the data, and the intervals are doubtful."
            )
        elif abs(gap) > _WIDE_GAP + 2 * check.standard_error:
            yield (
                "A particle filter shows that Laplace's approximation of the log-likelihood is "
                f"too {'high' if gap > 0 else 'low'} by {abs(gap):.1f} ± {check.standard_error:.1f}"
                ". The estimates and the AIC may be off. Pass particles= to search with the filter."
            )

    def _judge_sizes(self, curvature: Curvature) -> None:
        """Of the process error and of the observations' errors."""
        bounds, verdict = self.trials.bounds, self._verdict
        names, places = bounds.names, np.arange(len(bounds))
        sizes = [k for k in places[: bounds.n_of_model] if self._sets_the_size(k)]
        is_low = self._found.point < bounds.ends.mean(axis=0)
        for k in (k for k in sizes if curvature.on_bound[k] and is_low[k]):
            doubt = (
                f"The process error goes to 0: {names[k]} is on its lower bound, "
                f"{bounds.lower[k]:g}. The data cannot tell it from observation error, and the "
                f"other intervals take it as known. Fix {names[k]} at a value from elsewhere."
            )
            general = f"The estimate of {names[k]} is on its"  # whose advice would mislead here
            verdict.doubts = [x for x in verdict.doubts if not x[0].startswith(general)]
            verdict.doubts.append((doubt, places == k))
        for k in places[bounds.n_of_model :]:
            rivals = [x for x in curvature.partners(k) if x in sizes]
            if rivals and not names[k].endswith("_scale"):
                doubt = (
                    f"The data can hardly tell the process error {names[rivals[0]]} from the "
                    f"observation error {names[k]}: more of one makes up for less of the other. "
                    "Fix one of them, or add other data."
                )
                verdict.doubts.append((doubt, np.isin(places, [k, *rivals])))

    def _sets_the_size(self, parameter: int) -> bool:
        """Whether a year's first effect on the observations grows in proportion to it."""
        bounds, effects = self.trials.bounds, []
        points = np.tile(self._found.point, (2, 1))
        first = min(points[0, parameter] + _STEP, bounds.most[parameter] - _STEP)
        points[:, parameter] = first, first + _STEP
        for point in points:
            if not (effect := self.trials.effect_of_a_year(point)) > 0:
                return False
            effects.append(effect)
        low, high = bounds.values(points)[:, parameter]
        return bool(low > 0 and abs(math.log(effects[1] / effects[0], high / low) - 1) < _SIZING)

    def _draw_histories(self, pool: Pool, progress: Progress, points: Floats) -> None:
        found, mode = self._found, self.mode
        if mode and found.curvature and isinstance(surface := found.surface, LaplaceSurface):
            slopes = found.curvature.jacobian(lambda x: surface.mode(x).innovations)
            spread = slopes @ found.curvature.covariance @ slopes.T
            self.mode_covariance = np.linalg.inv(mode.precision) + spread

        def arguments(draw: int) -> dict[str, object]:
            near = mode and replace(
                mode, innovations=mode.innovations + slopes @ (points[draw] - found.point)
            )
            return {
                "kind": "history",
                "at": points[draw],
                "near": near,
                "particles": self._for_a_draw,
            }

        records: dict[int, Record] = {}
        progress.begin(len(points), "history")
        for draw, record in pool.map(Tasks(range(len(points)), arguments)):
            records[draw] = record
            progress.count(1)
        failures = [records[draw].failure for draw in range(len(points)) if records[draw].failure]
        if len(failures) <= _MOST_LOST * len(points):
            self.histories = [None if x.failure else x for _, x in sorted(records.items())]
        if failures:
            loss = "They are left out" if self.histories else "So there is no band, and no forecast"
            doubt = f"{len(failures)} of {len(points)} histories failed. {loss}. {failures[0]}"
            self._verdict.doubts.append((doubt, np.zeros(len(found.point), dtype=bool)))
