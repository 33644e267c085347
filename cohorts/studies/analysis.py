"""What `sweep` and `fit` do with an `analysis`: a function that stands in for a simulation."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model, spec
from cohorts.core.progress import without_bars
from cohorts.core.run import StudyCache
from cohorts.studies.requests import is_study

Analysis = Callable[[Any], xr.Dataset]  # a user's function takes their own class of model


def check_analysis(model: Model, analysis: object, options: Mapping[str, object]) -> None:
    """`options` are those of a simulation, with None for any that the user has left out."""
    if analysis is None:
        if spec(model).solved_by:
            kind = type(model).__name__
            raise ParameterError(
                f"{kind} has no yearly step. Pass analysis={kind}.{spec(model).solved_by}."
            )
        return
    if unused := [name for name, value in options.items() if value is not None]:
        raise ParameterError(
            f"With an analysis nothing is simulated, so {unused[0]} does not apply. Put what "
            "the analysis needs into its function."
        )
    if not callable(analysis):
        raise ParameterError("analysis must be a function, such as cohorts.equilibrium.")


def analysed(model: Model, analysis: Analysis) -> xr.Dataset:
    with without_bars():
        result = analysis(model)
    if not isinstance(result, xr.Dataset):
        raise ParameterError(f"analysis must return a Dataset, not a {type(result).__name__}.")
    return result


def cache_for(varied: tuple[str, ...], analysis: object) -> StudyCache:
    """A model need not be read afresh each time, unless code of the user's runs in between."""
    return StudyCache(varied, traces={} if analysis is None or is_study(analysis) else None)
