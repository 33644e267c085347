"""What `sweep` and `fit` do with an `analysis`: a function that stands in for a simulation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model


def check_analysis(model: Model, analysis: Any, options: Mapping[str, Any]) -> None:
    """`options` are those of a simulation, with None for any that the user has left out."""
    if analysis is None:
        if model._solved_by:
            kind = type(model).__name__
            raise ParameterError(
                f"{kind} has no yearly step. Pass analysis={kind}.{model._solved_by}."
            )
        return
    if unused := [name for name, value in options.items() if value is not None]:
        raise ParameterError(
            f"With an analysis nothing is simulated, so {unused[0]} does not apply. Put what "
            "the analysis needs into its function."
        )
    if not callable(analysis):
        raise ParameterError("analysis must be a function, such as cohorts.equilibrium.")


def analysed(model: Model, analysis: Callable[[Any], xr.Dataset]) -> xr.Dataset:
    result = analysis(model)
    if not isinstance(result, xr.Dataset):
        raise ParameterError(f"analysis must return a Dataset, not a {type(result).__name__}.")
    return result
