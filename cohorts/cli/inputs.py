"""The model, the start and the method that the words of a command stand for."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import cohorts
from cohorts.core.errors import ParameterError, suggestion

if TYPE_CHECKING:
    import xarray as xr

    from cohorts.core.model import Model
    from cohorts.core.run import Method
    from cohorts.core.state import State


def shipped() -> dict[str, type[Model]]:
    return {
        re.sub(r"(?<=.)([A-Z])", r"_\1", name).lower(): getattr(cohorts.models, name)
        for name in cohorts.models.__all__
    }


def chosen_model(
    name: str, preset: str | None, settings: tuple[str, ...], earlier: xr.Dataset | None = None
) -> Model:
    from cohorts.io.model_files import model_in_file

    file, colon, class_name = name.rpartition(":")
    if colon and file.endswith(".py"):
        kind = model_in_file(Path(file), class_name)
    elif name.endswith(".py"):
        raise ParameterError(f"Name the model's class as well, as in {name}:Name.")
    elif name in shipped():
        kind = shipped()[name]
    else:
        raise ParameterError(f"There is no model {name!r}. {suggestion(name, shipped())}")
    values = named("--set", settings)
    if not preset and earlier is not None and earlier.attrs.get("model") == kind.__name__:
        values = json.loads(earlier.attrs["parameters"]) | values
        preset = next((p for p in kind.presets if p == earlier.attrs.get("preset")), None)
    return kind.preset(preset, **values) if preset else kind(**values)


def named(option: str, settings: tuple[str, ...]) -> dict[str, str]:
    values = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or name in values:
            raise ParameterError(f"{option} takes NAME=VALUE, once for each name, not {setting!r}.")
        values[name] = value
    return values


def earlier_result(initial: Path | None) -> xr.Dataset | None:
    from cohorts.io.results.netcdf import is_result

    return cohorts.load(initial) if initial and is_result(initial) else None


def observed_start(model: Model, table: Path, per: float) -> State:
    """A table has the cohorts. The rest of the start is the model's own."""
    observed, environment = cohorts.read_cohorts(table, model, per=per), {}
    with suppress(ParameterError):  # a model without an environment needs no start of its own
        environment = dict(model._default_start().environment)
    if environment:
        values = ", ".join(f"{name}={value}" for name, value in environment.items())
        print(f"The cohorts are from {table}, and the model's own start gives {values}.")
    return cohorts.State(observed, **environment)


def chosen_method(model: Model, start: Any, lake: float | None, uncompiled: bool) -> Method | None:
    """An earlier result's is kept, but not that it was uncompiled."""
    from cohorts.studies.requests import checked_run

    method = None if lake is None else cohorts.Individuals(volume=lake)
    if isinstance(model, cohorts.CohortModel):
        request = checked_run(model, 0, start, method)[0]
        return request.method.replace(compiled=not uncompiled)
    if uncompiled:
        raise click.UsageError("--uncompiled is for cohort models. Leave it out.")
    return method
