"""The run that a fit needs: when it begins and ends, and where in it the observations fall."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.results import restarted
from cohorts.core.state import Floats
from cohorts.families.cohort_model import CohortModel
from cohorts.families.stage_model import StageModel
from cohorts.studies.fitting.observation import Observation
from cohorts.studies.requests import checked_run, last_census

# A result has these at the census that ends their year, and people label them with that year.
_FOR_A_YEAR = ("catch_", "exploitation_rate", "quota_shortfall")
_MOST_SAMPLES = 100  # in a season


def planned(
    model: Model, observations: list[Observation], quantities: list[str], options: dict[str, Any]
) -> tuple[list[Observation], dict[str, Any]]:
    """The observations with their `times`, and the `options` with all that `simulate` needs."""
    initial, first = options["initial"], 0
    if isinstance(initial, xr.Dataset):
        first, initial = int(last_census(initial).time), restarted(last_census(initial))
    request, forcing = checked_run(model, 0, **options | {"initial": initial})
    if request.seed is not None:
        cause = request.method if request.method._random else "The forcing"
        raise ParameterError(
            f"{cause} is random, so a run is one of many outcomes, and its likelihood is not that "
            "of the model. Fit with the default method, and with the forcing that was recorded."
        )
    calendar = forcing.calendar
    dated = [x for x in observations if x.in_calendar_years and not x.as_in_a_result]
    if dated and calendar is None:
        if forced := forcing.names(model):
            raise ParameterError(
                f"{dated[0].name} is in calendar years, and the forcing of {forced[0]} is not, so "
                "they cannot be put in line. Label the forcing with its years, as a pandas Series."
            )
        calendar = int(min(x.first_label for x in dated))

    times = []
    for observation, quantity in zip(observations, quantities, strict=True):
        begins = first if observation.is_labelled else 0
        if (
            calendar is not None
            and observation.in_calendar_years
            and (observation in dated or forcing.calendar)
        ):
            begins = calendar
        if (early := observation.labels < begins).any():
            raise ParameterError(
                f"{observation.name} has {observation.when(early)}, before the run begins in "
                f"{begins}. Leave that out, or begin the forcing or the initial state earlier."
            )
        later = quantity.startswith(_FOR_A_YEAR) and not observation.as_in_a_result
        if quantity.startswith(_FOR_A_YEAR) and (within := observation.labels % 1 > 0).any():
            raise ParameterError(
                f"{observation.name} has {observation.when(within)}, but {quantity} is for a whole "
                "year. Label it with whole years."
            )
        times.append(observation.labels - begins + first + later)
        if not isinstance(model, CohortModel | StageModel) and (within := times[-1] % 1 > 0).any():
            raise ParameterError(
                f"{observation.name} has {observation.when(within)}, but {type(model).__name__} "
                "has no season. Label it with the year of the nearest census."
            )

    samples = _samples_per_year(np.concatenate(times) % 1)
    last = max(observations, key=lambda x: times[observations.index(x)][-1])
    years = int(np.ceil(times[observations.index(last)][-1])) - first
    options = options | {"years": years, "samples_per_year": samples}
    try:
        options["forcing"] = checked_run(model, **options)[1]
    except ParameterError as error:
        raise ParameterError(f"{last.name} has {last.when([-1])}. {error}") from None
    placed = [
        x.changed(times=_on_samples(t, samples)) for x, t in zip(observations, times, strict=True)
    ]
    return placed, options


def _samples_per_year(fractions: Floats) -> int:
    """The fewest that meet all these times, to a thousandth of the season."""
    for samples in range(1, _MOST_SAMPLES):
        if (np.abs(_on_samples(fractions, samples) - fractions) < 1e-3).all():
            return samples
    return _MOST_SAMPLES


def _on_samples(times: Floats, samples: int) -> Floats:
    """The end of a season stays before the spawning that follows it."""
    year, fraction = np.divmod(times, 1)
    return year + np.minimum(np.round(fraction * samples), samples - 1) / samples  # type: ignore[no-any-return]
