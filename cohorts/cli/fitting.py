"""The observations and bounds that the words of `cohorts fit` stand for, and what it prints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import cohorts
from cohorts.cli.inputs import named
from cohorts.core.errors import ParameterError, suggestion

if TYPE_CHECKING:
    import xarray as xr

Given = tuple[tuple[Path, str], ...]  # tables, each with its settings

_OF_A_SERIES = ("of", "column", "error", "scale", "sd")
_OF_SIZES = ("of", "by", "selectivity", "cv", "sample_size", "edges")
_TRUTH = {"true": True, "false": False, "yes": True, "no": False}


def bounds_in(words: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    bounds = {}
    for name, text in named("--estimate", words).items():
        try:
            lower, upper = map(float, text.split(":"))
        except ValueError:
            raise ParameterError(
                f"--estimate takes a name and its bounds, as in {name}=50:800, not {text!r}."
            ) from None
        bounds[name] = lower, upper
    return bounds


def observations_in(series: Given, sizes: Given) -> list[Any]:
    from cohorts.io.tables.observations import SIZE_COLUMNS
    from cohorts.studies.sweeps.grid import values_in

    if not series and not sizes:
        raise click.UsageError("Give the data, with --observed or --sizes.")
    observations: list[Any] = []
    for path, text in series:
        settings = _settings("--observed", text, _OF_A_SERIES)
        if "of" not in settings:
            raise ParameterError(f"Say what {path} is an observation of, as in of=total_biomass.")
        observations.append(cohorts.Observed(path, **settings))
    for path, text in sizes:
        settings = _settings("--sizes", text, (*_OF_SIZES, *SIZE_COLUMNS))
        columns = {settings.pop(name): name for name in SIZE_COLUMNS if name in settings}
        if "edges" in settings:
            settings["edges"] = values_in(settings["edges"])
        observations.append(cohorts.ObservedSizes(path, columns=columns, **settings))
    return observations


def _settings(option: str, text: str, known: Sequence[str]) -> dict[str, Any]:
    settings: dict[str, Any] = named(option, tuple(text.split(",")))
    for name, value in settings.items():
        if name not in known:
            raise ParameterError(f"{option} has no setting {name!r}. {suggestion(name, known)}")
        if name == "scale":
            settings[name] = _TRUTH.get(value.lower(), value)
        elif name == "cv" and not value.isidentifier():
            settings[name] = click.FLOAT(value)
    return settings


def fit_summary(fit: xr.Dataset) -> str:
    from cohorts.core.description import aligned
    from cohorts.studies.fitting.verdict import SAME_OPTIMUM
    from cohorts.studies.inspecting.summary import title

    def shown(value: Any) -> str:
        return "-" if math.isnan(value) else f"{float(value):.5g}"

    rows = [("", "estimate", "standard error", "95% from", "to", "unit", "")]
    for name in fit.parameter.values:
        own = fit.sel(parameter=name)
        figures = (shown(own[x]) for x in ("estimate", "standard_error", "lower", "upper"))
        remark = "(see the warnings)" * bool(own.warning.item())
        rows.append((str(name), *figures, own.unit.item(), remark))
    for name, error in fit.data_vars.items():
        if (estimated := str(name).removesuffix("_standard_error")) != name:
            rows.append(
                (estimated, shown(fit[estimated]), shown(error), "", "", error.attrs["units"], "")
            )
    rises = fit.start_negative_log_likelihood - fit.negative_log_likelihood
    agreeing = int((rises < SAME_OPTIMUM).sum())
    return (
        f"{title(fit)}, fitted to {', '.join(fit.attrs['observations'].split())}\n{aligned(rows)}\n"
        f"Negative log-likelihood {fit.negative_log_likelihood.item():.3f}, AIC "
        f"{fit.aic.item():.2f}. {agreeing} of {fit.sizes['start']} starts reached it, and "
        f"{fit.failed_trials.item()} of {fit.trials.item()} trials failed."
    )
