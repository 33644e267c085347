"""Running the model at trial values of its parameters, and reading off what was observed."""

import dataclasses
import re
import threading
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cohorts.core.errors import (
    ParameterError,
    SimulationError,
    collected_warnings,
    failure_text,
    warn,
)
from cohorts.core.model import Model, spec
from cohorts.core.progress import without_bars
from cohorts.core.results import restarted
from cohorts.core.run import StudyCache, caching
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats, State
from cohorts.studies.analysis import Analysis, analysed, cache_for, check_analysis
from cohorts.studies.fitting.bounds import Bounds
from cohorts.studies.fitting.landings import shortfall
from cohorts.studies.fitting.observation import Arrays, Observation
from cohorts.studies.fitting.observed import Observations, Stated
from cohorts.studies.fitting.timeline import planned
from cohorts.studies.fitting.yearly_counts import in_its_year
from cohorts.studies.forcing import sources_in
from cohorts.studies.requests import is_study, last_census, require_model
from cohorts.studies.rerun import Rerun
from cohorts.studies.simulate import simulate
from cohorts.studies.steady.equilibrium import STABILITY

_TRIES = 60  # to find parameters at which the model works
_LEAST_NOISE = 1e-8  # as of an equilibrium, for a result that does not state its rtol
_ROUNDING = 1e-7  # relative; two predictions that differ by less are the same


class Prediction(NamedTuple):
    values: list[Floats]  # for each observation
    shortfall: float  # the root of the summed squares of the shares of quotas that were not landed


class Trials:
    """A checked call. It has been tried once, at the `point` that is then known to work."""

    taken_names: tuple[str, ...] = ("start",)  # with which other variables of a fit begin

    def __init__(
        self,
        model: Model,
        observations: Observations,
        parameters: object,
        analysis: Analysis | None,
        **options: Any,
    ) -> None:
        require_model(model)
        self.model, self.bounds = model, Bounds(model, parameters)
        self.observations = _named(observations, self.taken_names)
        self.analysis, self.options = analysis, options
        self._layout: Arrays | None = None  # if `Rerun` has all that the observations need
        check_analysis(model, analysis, options)
        self._idle_fishery = _idle_fishery(model, options["forcing"], self.bounds.parameters)
        self.remarks: list[str] = []  # on the call itself, and not on any one trial
        self._rehearse()
        for remark in dict.fromkeys(self.remarks):
            warn(remark)

    def __call__(self, point: Floats) -> Prediction:
        """Raises whatever keeps the model from running, or from giving the observations."""
        values = self.bounds.named(point)
        with collected_warnings(), np.errstate(all="ignore"):
            if self._layout is None:
                model = self.model.replace(**values)
                return self._read(Arrays.of(self._result(model, self._caches)), model)
            result = dataclasses.replace(self._layout, values=self._rerun(values))
            return self._read(result, with_stand_ins(self.model, values))

    @property
    def n_estimated(self) -> int:
        """The number of parameters, with the scales and spreads of the observations."""
        return self.bounds.n_of_model + sum(len(x.estimated) for x in self.observations)

    def result_at(self, point: Floats) -> xr.Dataset:
        """The whole result, with all the checks and warnings of a run by itself."""
        return self._result(self.model.replace(**self.bounds.named(point)), (None, None))

    def __getstate__(self) -> dict[str, object]:
        cached = "_reruns", "_caches", "_latest"
        return {name: x for name, x in vars(self).items() if name not in cached}

    @cached_property
    def _reruns(self) -> dict[int, Rerun]:
        return {}

    @property
    def _rerun(self) -> Rerun:
        """A `Rerun` reuses its arrays, so each of a Dask worker's threads has its own."""
        if (thread := threading.get_ident()) not in self._reruns:
            model = self.model.replace(**self.bounds.named(self.point))
            self._reruns[thread] = Rerun(model, self.bounds.parameters, **self.options)
        return self._reruns[thread]

    @cached_property
    def _caches(self) -> tuple[StudyCache, StudyCache]:
        """What the engines keep from trial to trial: for the initial state, and for the rest."""
        names = self.bounds.parameters
        first, second = cache_for(names, self.options["initial"]), cache_for(names, self.analysis)
        for cache in (first, second):
            cache.exact, cache.equilibria = False, {}
        # A function of the user's may read anything.
        first.reads_stability = not is_study(self.options["initial"])
        second.reads_stability = not is_study(self.analysis) or any(
            callable(x.of) or x.of in STABILITY for x in self.observations
        )
        return first, second

    def _result(
        self, model: Model, caches: tuple[StudyCache | None, StudyCache | None]
    ) -> xr.Dataset:
        if self.analysis is None:
            options = self.options | {"initial": self._initial(model, caches[0])}
            with caching(caches[1]):
                return simulate(model, **options, progress=False)
        with caching(caches[1]):
            return analysed(model, self.analysis)

    def _initial(self, model: Model, cache: StudyCache | None) -> Any:
        if not callable(initial := self.options["initial"]):
            return initial
        with caching(cache), without_bars():
            start = initial(model.replace(**self._idle_fishery) if self._idle_fishery else model)
        if not isinstance(start, State | xr.Dataset):
            raise ParameterError(
                f"The function for initial must return a State or a result, not {start!r:.60}."
            )
        return start if isinstance(start, State) else restarted(last_census(start))

    def _read(self, result: Arrays, model: Model) -> Prediction:
        values = [observation.predicted(result, model) for observation in self.observations]
        return Prediction(values, shortfall(result, model))

    def _rehearse(self) -> None:
        """What is wrong with the call is raised here, and does not pass for a bad fit."""
        own, given = self.bounds.own_point(), (self.observations, self.options)
        shares = np.random.default_rng(0).random((_TRIES, len(self.bounds)))
        least, most = self.bounds.nearby(self.bounds.closest())
        points = self.bounds.least + shares
        points[::2] = least + shares[::2] * (most - least)
        points[0] = points[0] if own is None else own
        failures = []
        for self.point in points:
            with collected_warnings(), np.errstate(all="ignore"):
                if not (failure := self._try_out(*given)):
                    return
            failures.append(failure)
        raise SimulationError(
            f"The model could not be compared with the observations in any of {_TRIES} trials. If "
            "only some values work, give the model those, or narrow the bounds. At "
            f"{self.bounds.place(points[0])}: {failure_text(failures[0])}"
        ) from failures[0]

    def _try_out(self, given: list[Observation], options: dict[str, Any]) -> Exception | None:
        """Returns an error that may be the fault of this point alone, and raises any other."""
        try:
            model = self.model.replace(**self.bounds.named(self.point))
            initial = self._initial(model, None)
        except Exception as error:
            return error
        self.observations = given
        for is_first in (True, False):  # only a result shows what is a catch, and needs a year more
            if self.analysis is None:
                self._plan(model, options, initial)
            try:
                run = self.result_at(self.point)
            except Exception as error:
                return error
            if is_first:
                with collected_warnings() as doubts:
                    self.observations = [in_its_year(x, run, model) for x in self.observations]
            if self.analysis or not any(x.lag or x.years_ahead for x in self.observations):
                break
        result, self.remarks = Arrays.of(run), self.remarks + doubts
        try:
            prediction = self._read(result, model)
        except SimulationError as error:
            return error
        self.noise = max(run.attrs.get("rtol", 0), _LEAST_NOISE)
        if self.analysis or callable(options["initial"]):
            if not _agree(prediction, self._read(Arrays.of(self.result_at(self.point)), model)):
                raise ParameterError(
                    "The same parameters gave two different results, so the analysis or the "
                    "initial state is random, and has no likelihood that can be maximised."
                )
        elif all(isinstance(x.of, str) for x in self.observations):
            self._take_shortcut(result, prediction)
        return None

    def _plan(self, model: Model, options: dict[str, Any], initial: object) -> None:
        with collected_warnings() as self.remarks:
            self.observations, plan = planned(
                model, self.observations, options | {"initial": initial}
            )
        self.options = plan | {"initial": options["initial"]}
        if both := {*plan["forcing"].names(model)} & {*self.bounds.parameters}:
            raise ParameterError(f"{min(both)} is forced, so it cannot be fitted as well.")

    def _take_shortcut(self, result: Arrays, plain: Prediction) -> None:
        self._layout = dataclasses.replace(result, values={}, dataset=None)
        with suppress(Exception):  # such as a variable that `Rerun` does not give
            if _agree(plain, self(self.point)):
                return
        self._layout = None


def sources_of(forcing: object, model: Model) -> dict[str, Any]:
    """Each forced parameter's source. What is wrong with them is said when the run is planned."""
    with collected_warnings():
        return sources_in(forcing, model)


def _idle_fishery(model: Model, forcing: Any, fitted: tuple[str, ...]) -> dict[str, float]:
    """A harvest that only the forcing supplies is 0 for the initial state, which is unfished."""
    if spec(model).harvest:
        return {}
    forced = sources_of(forcing, model)
    return {
        kind: 0.0 for kind in spec(model).harvest_kinds if kind in forced and kind not in fitted
    }


def _named(observations: Observations, taken: tuple[str, ...]) -> list[Observation]:
    """The observations, each with a name of its own that is fit for a variable."""
    given: list[Any] = [*observations] if isinstance(observations, list | tuple) else [observations]
    if not (given and all(isinstance(x, Stated) for x in given)):
        raise ParameterError(
            'Give the observations as in [cohorts.Observed(series, of="abundance"), '
            f"cohorts.ObservedSizes(table)], not as {observations!r:.60}."
        )
    named: dict[str, Observation] = {}
    for observation in (x._observation for x in given):
        stem = re.sub(r"\W+", "_", observation.name).strip("_") or "series"
        names = (stem, *(f"{stem}_{n}" for n in range(2, len(given) + 2)))
        name = next(name for name in names if name not in (*named, *taken))
        named[name] = observation.changed(name=name)
    return [*named.values()]


def _agree(first: Prediction, second: Prediction) -> bool:
    ours, theirs = (np.concatenate([*x.values, x.shortfall], axis=None) for x in (first, second))
    return np.allclose(ours, theirs, rtol=_ROUNDING, atol=0)
