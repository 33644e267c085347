"""Trials of a model with process error, whose shortcuts are checked against plain runs."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import ParameterError, collected_warnings, joined, warn
from cohorts.core.model import Model
from cohorts.core.parameters import Range
from cohorts.core.replicates import SeparateReplicates
from cohorts.core.run import caching
from cohorts.core.state import Floats
from cohorts.families.projection_model import traits_of
from cohorts.families.rules import rules_of
from cohorts.studies.fitting.bounds import Entry
from cohorts.studies.fitting.error_families import Mask
from cohorts.studies.fitting.landings import SHORTFALL, Landings, landed_in
from cohorts.studies.fitting.linearised import Linearised
from cohorts.studies.fitting.observation import Arrays, Errors, Observation
from cohorts.studies.fitting.particle_filter import Filtered, filtered
from cohorts.studies.fitting.process_error import ProcessError
from cohorts.studies.fitting.series_observation import SeriesObservation
from cohorts.studies.fitting.trial_replicates import Reading, TrialReplicates
from cohorts.studies.fitting.trials import Trials, sources_of
from cohorts.studies.random_years import as_random
from cohorts.studies.requests import checked_run, require_model
from cohorts.studies.simulate import simulate

_FARTHEST = 5.0  # score, which one draw in three million exceeds
_YEARS_COMPARED = 12  # in many more, chaos would make too much of a rounding error
_TOLERANCE = 1e-6  # of an observation's greatest value, between a shortcut and a plain run
REPEATED = 1e-2  # the same over a whole history, in which rounding errors may grow
_PARTICLES_TRIED, _SMALL_SHOCK = 6, 0.01
_FEWEST, _MOST = 200, 10_000  # particles, if the user does not say
_LEAST_SD, _MOST_SD = 0.003, 10.0  # of a logarithm, or as a share of a series' own variation
_DISPERSIONS = 0.01, 1e6
_SCALES = 1e8  # the factor by which a catchability may differ from the first trial's
_COPIES = 3  # of the series that are read, which a filter may hold at once
_FAILING = (
    "Some runs fail with process error, and count as impossible histories. If they are not, mend "
    "the model. {}"
)


def has_process_error(model: Model, forcing: object) -> bool:
    sources = sources_of(forcing, require_model(model))
    return any(as_random(source, name) for name, source in sources.items())


class RandomTrials(Trials):
    """As plain `Trials`, they run in the median year.

    The observations' scales and spreads are searched for, and follow the parameters in a point.
    """

    taken_names = (*Trials.taken_names, "filter", "last")

    def __init__(self, model: Model, *arguments: Any, **options: Any) -> None:
        if rules_of(type(model)):
            raise ParameterError(
                f"{type(model).__name__} has a rule, so it cannot be fitted with process error. "
                "Fit it without the rule, to the recorded harvest, and add the rule to forecast."
            )
        super().__init__(model, *arguments, **options)
        with collected_warnings(), np.errstate(all="ignore"):
            self._require_values_in_range()
            first = self.point
            self.bounds = self.bounds.extended([*self._errors_to_estimate(first)])
            self.point = self.completed(np.append(first, self.bounds.least[len(first) :]))
            self._reading = self._reading_of(self.result_at(self.point))
            self._choose_shortcuts()
            with self.replicates(self.point) as runs:
                is_separate = isinstance(runs.engine, SeparateReplicates)
        # So many particles take no longer than a search.
        self.affordable = _FEWEST if is_separate else min(max(runs.engine.at_once, _FEWEST), _MOST)
        # Whether a run for each pair of innovations is cheap, and its solver has no noise.
        self.takes_pairs = (
            not is_separate and math.prod(self.process.shape) ** 2 / 2 < self.affordable
        )
        if self._failure:
            self.remarks.append(_FAILING.format(self._failure))
            warn(self.remarks[-1])

    @property
    def n_estimated(self) -> int:
        return len(self.bounds)

    @contextmanager
    def replicates(self, point: Floats) -> Iterator[TrialReplicates]:
        """Those of the last call, if it had the same values of the model's parameters."""
        values, reading, thread = self.bounds.named(point), self._reading, threading.get_ident()
        with collected_warnings(), np.errstate(all="ignore"), caching(self._caches[1]):
            if self._latest.get(thread, [None])[0] != values:
                model = self.model.replace(**values)
                if traits_of(model) != self._traits:  # which moves the classes
                    reading = reading._replace(run=Arrays.of(self.result_at(point)))
                options = self.options | {"initial": self._initial(model, self._caches[0])}
                request, fresh = checked_run(model, **options)[0], options["initial"] is None
                own = TrialReplicates(model, request, fresh, self.process, reading, self._plain)
                self._latest[thread] = values, own
            yield self._latest[thread][1]

    def errors(self, point: Floats) -> list[Errors]:
        """For each observation, and then for any landings."""
        values, found = iter(self.bounds.values(point)[self.bounds.n_of_model :].tolist()), []
        for observation in self._reading.observations:
            names = ["scale" if name == "scale" else "spread" for name in observation.estimated]
            found.append(Errors(**dict(zip(names, values, strict=False))))
        return found

    def completed(self, point: Floats) -> Floats:
        """With the scales and spreads that suit it, if half the scatter is process error."""
        values = [*self.bounds.values(point)[: self.bounds.n_of_model]]
        for observation, predicted in zip(self.observations, self(point).values, strict=True):
            with np.errstate(all="ignore"):
                fit = observation.compared(predicted)
            own = {
                "scale": fit.scale,
                "sd": fit.spread / math.sqrt(2),
                "dispersion": 2 * fit.spread,
            }
            values += [own[name] for name in observation.estimated]
        values = np.nan_to_num(values).clip(self.bounds.lower, self.bounds.upper)
        return self.bounds.clip(self.bounds.point(values))

    def run_with(self, point: Floats, innovations: Floats, quickly: bool = False) -> xr.Dataset:
        """A plain run. If it is one of many, it is done `quickly`, with a sample of the checks."""
        model = self.model.replace(**self.bounds.named(point))
        caches = self._caches if quickly else (None, None)
        options = {
            "initial": self._initial(model, caches[0]),
            "forcing": self.process.fixed(innovations),
        }
        with caching(caches[1]):
            return simulate(model, **self.options | options, progress=False)

    def predicted_in(self, run: xr.Dataset, point: Floats) -> list[Floats]:
        model, result = self.model.replace(**self.bounds.named(point)), Arrays.of(run)
        return [observation.expected(result, model) for observation in self.observations]

    def filtered(
        self,
        point: Floats,
        count: int,
        rng: np.random.Generator,
        guide: Linearised | None = None,
        lineages: int = 0,
    ) -> Filtered:
        with self.replicates(point) as runs:
            return filtered(
                runs, self.errors(point), count, rng, self.seen_at_once, guide, lineages
            )

    def doubts(self, found: Filtered, count: int) -> Iterator[str]:
        """What is wrong with a run of the filter with this `count` of particles."""
        if found.failure:
            yield _FAILING.format(found.failure)
        if (census := found.collapse) is not None:
            yield (
                f"The particles collapse in the year {self.year_of(census)}: of {count:,}, "
                f"effectively {found.effective[census]:.0f} explain what was observed. So the "
                "filter's likelihood is probably too low, by an unknown amount. Pass more "
                "particles, and look for an outlier in that year, or too small an error."
            )

    def require_room(self, particles: int) -> None:
        size = sum(self._reading.run.values[name].nbytes for name in self._reading.names)
        size += 8 * math.prod(self.process.shape)
        memory.require(
            _COPIES * size * particles, f"{particles:,} particles need", "Ask for fewer."
        )

    def year_of(self, census: int) -> int:
        return census + (self.process.forcing.calendar or self.process.forcing.times[0])

    def effect_of_a_year(self, point: Floats) -> float:
        """Of an early year's process error, on the observations' logarithms. NaN on failure."""
        innovations = np.zeros((*self.process.shape, 2))
        innovations[self.process.shape[0] // 3, :, 1] = _SMALL_SHOCK
        with suppress(Exception), self.replicates(point) as runs:
            expected = runs.expected(innovations)[: len(self.observations)]
            changes = np.concatenate([np.log(x[1] / x[0]) for x in expected], axis=None)
            return float(np.nanmax(abs(changes), initial=0))
        return math.nan

    @cached_property
    def _latest(self) -> dict[int, tuple[object, TrialReplicates]]:
        """For each thread, since replicates reuse their arrays."""
        return {}

    def _plan(self, model: Model, options: dict[str, Any], initial: object) -> None:
        super()._plan(model, options, initial)
        self.process = ProcessError(self.options["forcing"])
        self.options["forcing"] = self.process.fixed()

    def _require_values_in_range(self) -> None:
        model = self.model.replace(**self.bounds.named(self.point))
        for name, source in self.process.sources.items():
            for value in source.at_scores(np.array([-_FARTHEST, _FARTHEST])).tolist():
                try:
                    model.replace(**{name: value})
                except ParameterError as error:
                    raise ParameterError(
                        f"The process error can make {name} {value:.3g}. {error} Draw from a "
                        "distribution that stays in range."
                    ) from None

    def _errors_to_estimate(self, point: Floats) -> Iterator[Entry]:
        for series, predicted in zip(self.observations, self(point).values, strict=True):
            for name in series.estimated:
                assert isinstance(series, SeriesObservation)
                least, most = _DISPERSIONS
                if name == "scale":
                    scale = abs(series.compared(predicted).scale)
                    least, most = scale / _SCALES, scale * _SCALES
                elif name == "sd":
                    size = (float(series.values.std()) or 1.0) if series.error == "normal" else 1.0
                    least, most = size * _LEAST_SD, size * _MOST_SD
                middle = math.sqrt(least * most)
                yield Entry(f"{series.name}_{name}", "1", middle, least, most, Range((least, most)))

    def _reading_of(self, run: xr.Dataset) -> Reading:
        """A variable is read if an observation cannot do without it."""
        model, whole = self.model.replace(**self.bounds.named(self.point)), Arrays.of(run)
        observations, names = [*self.observations], []

        def expected(result: Arrays) -> Floats:
            return np.concatenate([x.expected(result, model) for x in self.observations], axis=None)

        def without(name: object) -> Arrays:
            values = {other: x for other, x in whole.values.items() if other != name}
            return replace(whole, values=values, dataset=run.drop_vars([name]))

        plain = expected(whole)
        for name in (str(name) for name, x in run.data_vars.items() if x.dims[:1] == ("time",)):
            with suppress(Exception):
                if np.array_equal(expected(without(name)), plain, equal_nan=True):
                    continue
            names.append(name)
        if (landed := landed_in(whole, model)) and len(times := self.process.forcing.times) > 1:
            observations.append(Landings(landed, np.array(times[1:], dtype=float)))
            names += [name for name in (SHORTFALL, landed) if name not in names]
        return Reading(observations, whole, tuple(names))

    def _choose_shortcuts(self) -> None:
        """The quickest way of running and filtering that gives what plain runs give."""
        self._traits = traits_of(self.model.replace(**self.bounds.named(self.point)))
        failure = None
        for plain, whole, at_once in product((False, True), repeat=3):
            self._plain, self._reading = plain, self._reading._replace(needs_whole_run=whole)
            self._latest.clear()
            try:
                self.seen_at_once = self._streams_seen_at_once() | at_once
                if self._agree_with_plain_runs():
                    return
            except Exception as error:
                failure = error
        functions = [x.name for x in self.observations if callable(x.of)]
        hint = f"The function for {joined(functions)} gets many runs at once" if functions else ""
        raise ParameterError(
            "Runs with process error do not give what a plain run with the same yearly values gives"
            + (f" ({failure}). " if failure else ". ")
            + f"{hint}, over a dimension 'replicate', so it must name the dimensions that it sums "
            "over, and keep that one." * bool(functions)
        ) from failure

    def _streams_seen_at_once(self) -> Mask:
        """Tried at two points, since at one of them the process error may have no effect."""
        censuses, streams = self.process.shape
        middle = self.bounds.nearby(self.point).mean(axis=0)
        census, seen = censuses // 2, np.zeros(streams, dtype=bool)
        innovations = np.zeros((censuses, streams, streams + 1))
        innovations[census, :, 1:] = np.eye(streams)
        for point in (self.point, 0.9 * self.point + 0.1 * middle):
            try:
                with self.replicates(point) as runs:
                    runs.expected(innovations)
            except Exception:  # which is always right, if less efficient
                return np.ones(streams, dtype=bool)
            for values in runs.series().values():
                own = np.nan_to_num(values[:, census * self.options["samples_per_year"]])
                seen |= (own[1:] != own[0]).reshape(streams, -1).any(axis=1)
        return seen

    def _agree_with_plain_runs(self) -> bool:
        """For one particle's lineage, as the filter has it and as one of several whole runs."""
        rng = np.random.default_rng(0)
        found = self.filtered(self.point, _PARTICLES_TRIED, rng, lineages=1)
        # If all the particles were ruled out, years close to the median stand in for a lineage.
        others = 0.01 * rng.standard_normal((*self.process.shape, 2))
        innovations = np.dstack([found.innovations, others])
        with self.replicates(self.point) as runs:
            shortcuts = [runs.expected(innovations), *[found.expected] * bool(found.expected)]
        plain = self.predicted_in(self.run_with(self.point, innovations[..., 0]), self.point)
        self._failure = found.failure
        return all(
            is_close(observation, own[0], expected, _YEARS_COMPARED, self.noise)
            for shortcut in shortcuts
            for observation, own, expected in zip(self.observations, shortcut, plain, strict=False)
        )


def is_close(
    observation: Observation, ours: Floats, plain: Floats, years: float, noise: float
) -> bool:
    """Over so many of the observation's first years, for a solver with this `noise`."""
    assert observation.times is not None
    rows = observation.times <= observation.times[0] + years
    scale = np.abs(plain[np.isfinite(plain)]).max(initial=0)
    tolerance = max(_TOLERANCE, noise) * scale
    return ours.shape == plain.shape and np.allclose(
        ours[rows], plain[rows], rtol=0, atol=tolerance, equal_nan=True
    )
