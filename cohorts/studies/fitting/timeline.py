"""The run that a fit needs: when it begins and ends, and where in it the observations fall."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model, spec, years_per_step
from cohorts.core.results import restarted
from cohorts.core.seasons import labels_per_season
from cohorts.core.state import Floats
from cohorts.io.tables.series import CALENDAR
from cohorts.studies.fitting.observation import Observation
from cohorts.studies.requests import checked_run, last_census

_MOST_SAMPLES = 100  # in a season
_CLOSE_ENOUGH = 1e-3  # of a season, between an observation and its sample


def planned(
    model: Model, observations: list[Observation], options: dict[str, Any]
) -> tuple[list[Observation], dict[str, Any]]:
    """The observations with their `times`, and the `options` with all that `simulate` needs."""
    initial, first = options["initial"], 0
    if isinstance(initial, xr.Dataset):
        first, initial = int(last_census(initial).time), restarted(last_census(initial))
    request, forcing = checked_run(model, 0, **options | {"initial": initial})
    if request.method._random:
        raise ParameterError(
            f"{request.method} is random, so a run is one of many outcomes, and its likelihood is "
            "not that of the model. Fit with the default method, and with random forcing."
        )
    # The times of a run that has gone on for long look like calendar years.
    dated = [
        x
        for x in observations
        if spec(model).yearly
        if x.in_calendar_years and not (x.as_in_a_result is not False and first in CALENDAR)
    ]
    if dated and years_per_step(model) != 1:
        raise ParameterError(
            f"{dated[0].name} is in calendar years, and the model's time_step is not a year. Label "
            "it with the numbers of the steps, from 0."
        )
    calendar = forcing.calendar
    if dated and calendar is None:
        if forcing.series:
            raise _out_of_line(dated[0].name, f"the forcing of {next(iter(forcing.series))}")
        calendar = int(min(x.first_label for x in dated))
    times = []
    for observation in observations:
        if calendar is not None and not observation.is_labelled:
            raise _out_of_line("The run", observation.name)
        begins = calendar if calendar and observation in dated else first * observation.is_labelled
        times.append(_since(begins, observation, model, options["initial"]) + first)

    samples = _samples_per_year(np.concatenate(times) % 1)
    ends = [own[-1] + x.years_ahead for x, own in zip(observations, times, strict=True)]
    last = int(np.argmax(ends))
    years = int(np.ceil(ends[last])) - first
    options = options | {"years": years, "samples_per_year": samples}
    try:
        options["forcing"] = checked_run(model, **options)[1]
        if forcing.random:  # the history and the forecast are labelled with it
            options["forcing"] = replace(options["forcing"], calendar=calendar)
    except ParameterError as error:
        latest = observations[last]
        raise ParameterError(f"{latest.name} has {latest.when([-1])}. {error}") from None
    pairs = zip(observations, times, strict=True)
    length = None if spec(model).yearly else model.parameters["season_length"]
    return [
        x.changed(times=_on_samples(t, samples), season_length=length) for x, t in pairs
    ], options


def _out_of_line(dated: str, undated: str) -> ParameterError:
    return ParameterError(
        f"{dated} is in calendar years, and {undated} is not, so they cannot be put in line. Label "
        f"{undated} with its years, as a pandas Series."
    )


def _since(begins: int, observation: Observation, model: Model, start: object) -> Floats:
    """An observation's times, from the run's first census, which is labelled `begins`."""
    name = observation.name
    per_season = labels_per_season(model, observation.axis, name, start)
    labels = (observation.labels / per_season).round(12)
    if (early := labels < begins).any():
        raise ParameterError(
            f"{name} has {observation.when(early)}, before the run begins in {begins}. Leave that "
            "out, or begin the forcing or the initial state earlier."
        )
    if not spec(model).has_season and (within := labels % 1 > 0).any():
        raise ParameterError(
            f"{name} has {observation.when(within)}, but {type(model).__name__} has no season. "
            "Label it with the year of the nearest census."
        )
    return labels - begins + observation.lag


def _samples_per_year(fractions: Floats) -> int:
    """The fewest samples in a season that meet all these times."""
    for samples in range(1, _MOST_SAMPLES):
        if (np.abs(_on_samples(fractions, samples) - fractions) < _CLOSE_ENOUGH).all():
            return samples
    return _MOST_SAMPLES


def _on_samples(times: Floats, samples: int) -> Floats:
    """The end of a season stays before the spawning that follows it."""
    year, fraction = np.divmod(times, 1)
    return year + np.minimum(np.round(fraction * samples), samples - 1) / samples
