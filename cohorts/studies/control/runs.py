"""A run, and replicates, that pause at each census for the rules to decide."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import xarray as xr

from cohorts.core.draws import Draws
from cohorts.core.errors import (
    ModelError,
    ParameterError,
    SimulationError,
    collected_warnings,
    failing_in,
    warn,
)
from cohorts.core.model import Model, spec
from cohorts.core.replicates import PlainReplicates, Replicates, Shapes
from cohorts.core.results import labelled
from cohorts.core.run import Request, Run
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats, Integers
from cohorts.engines import registry
from cohorts.families.projection_model import traits_of
from cohorts.studies.control.decisions import Control, Decisions
from cohorts.studies.past import EARLIER, as_attribute

# Each census costs a batch some milliseconds however few it has, so batches are larger than usual.
_LARGER, _LARGE_ENOUGH = 25, 250


class ControlledRun(Run):
    """`request` has no controlled values. `steered`, for the engine, has them among the forced."""

    def __init__(self, model: Model, request: Request) -> None:
        # A study may try the start alone, with the forcing of all its years.
        own_years = {name: x[: request.years + 1] for name, x in request.forced.items()}
        super().__init__(model, request := replace(request, forced=own_years))
        forced = {name: x[None] for name, x in request.forced.items()}
        self._record = Decisions(Control(model, request), forced, 1)
        self._values = {name: x[0] for name, x in self._record.values.items()}
        self._model_with = lru_cache(maxsize=64)(self._made)
        self._decided, self._has_warned = 0, False
        self.steered = replace(
            request,
            model_in=self._model_in,
            forced={**request.forced, **self._values},
            controlled=tuple(self._values),
        )
        self._run = registry.run(self._model_in(request.first_year), self.steered)
        self._decide()

    @property
    def years_done(self) -> int:
        return self._run.years_done

    def advance(self) -> None:
        self._run.pause = self._decided
        self._run.advance()
        if self._run.years_done == self._decided:
            self._decide()

    def approximations(self) -> dict[str, float]:
        return self._run.approximations()

    def another(self, model: Model, request: Request) -> Run:
        return self._run.another(model, request)

    def result(self) -> xr.Dataset:
        result, request = self._run.result(), self._request
        for name, values in self._over_time().items():
            unit = spec(self._first_model).parameters[name].unit
            result[name] = labelled("time", values, unit, name.replace("_", " "))
        result.attrs["controlled"] = " ".join(self._values)
        if request.past:
            result.attrs[EARLIER] = as_attribute(request.past, request.first_year)
        return result

    def series(self) -> dict[str, Floats]:
        return self._run.series() | self._over_time()

    def _over_time(self) -> dict[str, Floats]:
        """The controlled values, with NaN at a census at which the rule failed."""
        years = _years_of_samples(self.years_done, self._request)
        return {
            k: np.where(years < self._decided, x[years], np.nan) for k, x in self._values.items()
        }

    def _decide(self) -> None:
        census, run, request = self._decided, self._run, self._request
        year, run.pause = request.first_year + census, census
        with collected_warnings():  # the result will give them
            recent = run.series_since(max(census - 2, 0))
        self._record.observe(census, {name: x[None] for name, x in recent.items()})
        with failing_in(year, ParameterError, ModelError):
            values = self._record.decide(request.model_for(year, self._first_model), 0, census)
            in_force = {name: self._values[name][census] for name in values}
            self._record.put(0, census, values)
            try:
                model, messages = self._made_for(year)
                if traits_of(model) != traits_of(self._first_model):
                    raise ParameterError("They would move the mesh. Give the trait one range.")
            except ParameterError as error:
                self._record.put(0, census, in_force)
                raise ParameterError(_refusal(error)) from None
            if messages and not self._has_warned:
                self._has_warned = True
                warn(_doubt(year, messages), topic="controlled")
            run.retake_census()
        self._decided += 1

    def _model_in(self, year: int) -> Model:
        return self._made_for(year)[0]

    def _made_for(self, year: int) -> tuple[Model, list[str]]:
        values = (x[year - self._request.first_year].item() for x in self._values.values())
        return self._model_with(year, *values)

    def _made(self, year: int, *values: float) -> tuple[Model, list[str]]:
        model = self._request.model_for(year, self._first_model)
        with collected_warnings() as messages:
            return model.replace(**dict(zip(self._values, values, strict=True))), messages


class ControlledReplicates(Replicates):
    """Steers an engine's own replicates. No model is made for a value that is allowed."""

    def __init__(self, model: Model, shapes: Shapes, control: Control, engine: Replicates) -> None:
        super().__init__(model, engine.request, shapes)
        self._control, self._engine = control, engine

    def begin(self, draws: Draws) -> None:
        super().begin(draws)
        self._record = Decisions(self._control, draws.values(slice(None)), len(draws))
        self._engine.begin(replace(draws, forced=draws.forced | self._record.values))
        self._decided = 0

    def advance(self, pause: int) -> None:
        engine = self._engine
        for census in range(self._decided, pause + 1):
            engine.advance(census)
            self._record.observe(census, engine.series())
            self._decide(census)
            engine.retake_census()
        engine.advance(pause)
        self.years_done, self._decided, self.failures = pause, pause + 1, engine.failures
        self.at_once = max(engine.at_once, min(_LARGER * engine.at_once, _LARGE_ENOUGH))

    def series(self) -> dict[str, Floats]:
        years = _years_of_samples(self.years_done, self.request)
        found = {name: x[:, years] for name, x in self._record.values.items()}
        found |= self._engine.series()
        return {name: found[name] for name in self.shapes}

    def _decide(self, census: int) -> None:
        year, failures, decided = self.request.first_year + census, self._engine.failures, {}
        forced = self.draws.values(slice(None), census)
        columns = {name: x.tolist() for name, x in forced.items()}
        for place in (x for x in range(len(self.draws)) if x not in failures):
            now = {name: x[place] for name, x in columns.items()}
            model = with_stand_ins(self.model, now) if now else self.model
            try:
                decided[place] = self._record.decide(model, place, census)
            except ParameterError as error:
                failures[place] = f"In year {year}: {error}"
            except SimulationError as error:
                failures[place] = str(error)
        if not (places := list(decided)):
            return
        values = {name: [x[name] for x in decided.values()] for name in self._control.before}
        draws = self._engine.draws.during(slice(census, census + 1))[np.array(places)]
        draws.forced.update({name: np.array(x)[:, None] for name, x in values.items()})
        refused, doubtful = (x[:, 0] for x in draws.refusals(self.model))
        for k in [*np.flatnonzero(refused), *np.flatnonzero(doubtful)[:1]]:
            try:
                with collected_warnings() as messages:
                    draws.model_at(self.model, k, 0)
                warn(_doubt(year, messages), topic="controlled")
            except ParameterError as error:
                failures[places[k]] = f"In year {year}: {_refusal(error)}"
        allowed = {name: draws.forced[name][~refused, 0] for name in values}
        self._record.put(np.array(places)[~refused], census, allowed)


def controlled_replicates(model: Model, common: Request, shapes: Shapes, one: Draws) -> Replicates:
    """As `registry.replicates`, where `one` has a replicate that does not fail."""
    control = Control(model, one.request_at(model, common, 0))
    request = replace(common, controlled=(*control.before, *control.lags))
    engine = registry.replicates(control.model.replace(**control.before), request, control.shapes)
    if isinstance(engine, PlainReplicates):
        return PlainReplicates(model, common, shapes, ControlledRun)
    return ControlledReplicates(model, shapes, control, engine)


def _years_of_samples(years: int, request: Request) -> Integers:
    return np.arange(years * request.samples_per_year + 1) // request.samples_per_year


def _refusal(error: ParameterError) -> str:
    return f"The rule's values cannot be used. {error} Keep them in range, as with np.clip."


def _doubt(year: int, messages: list[str]) -> str:
    return f"With the rule's values of year {year}, the model warns: {' '.join(messages)}"
