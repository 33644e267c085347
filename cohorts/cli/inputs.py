"""The model, the start and the method that the words of a command stand for."""

import json
import re
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import cohorts
from cohorts.cli import sources
from cohorts.core.errors import ParameterError, suggestion

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from cohorts.core.model import Model
    from cohorts.core.run import Method
    from cohorts.core.state import State
    from cohorts.studies.analysis import Analysis

_SERIES_OPTIONS = ["season", "yearly", "date", "where", "missing", "day_first", "longest_gap"]


def shipped() -> dict[str, type[Model]]:
    return {
        re.sub(r"(?<=.)([A-Z])", r"_\1", name).lower(): getattr(cohorts.models, name)
        for name in cohorts.models.__all__
    }


def chosen_model(
    name: str, preset: str | None, settings: tuple[str, ...], earlier: xr.Dataset | None = None
) -> Model:
    from cohorts.io.model_files import model_in_file

    if sources.is_matrix_table(name):
        from cohorts.cli.matrix_tables import only_one

        return only_one(models_in_table(name, preset, settings), name, "This takes one model")
    file, colon, class_name = name.rpartition(":")
    if colon and file.endswith(".py"):
        kind = model_in_file(Path(file), class_name)
    elif name.endswith(".py"):
        raise ParameterError(f"Name the model's class as well, as in {name}:Name.")
    elif name == "matrix":
        if not settings and earlier is None:
            raise ParameterError("Give its matrices, as in --set matrix=plant.csv.")
        kind = cohorts.MatrixModel
    elif name in shipped():
        kind = shipped()[name]
    else:
        raise ParameterError(
            f"There is no model {name!r}. {suggestion(name, [*shipped(), 'matrix'])}"
        )
    values = _values(kind, settings)
    if not preset and earlier is not None and earlier.attrs.get("model") == kind.__name__:
        values = json.loads(earlier.attrs["parameters"]) | values
        preset = next((p for p in kind.presets if p == earlier.attrs.get("preset")), None)
    return kind.preset(preset, **values) if preset else kind(**values)


def models_in_table(text: str, preset: str | None, settings: tuple[str, ...]) -> dict[str, Model]:
    from cohorts.cli.matrix_tables import models_in

    if preset:
        raise ParameterError("A table of matrices has no presets. Leave out --preset.")
    return models_in(text, _values(cohorts.MatrixModel, settings))


def _values(kind: type[Model], settings: tuple[str, ...]) -> dict[str, object]:
    return {
        key: sources.matrix_in(text, key, kind) if sources.is_matrix(kind, key) else text
        for key, text in named("--set", settings).items()
    }


def named(option: str, settings: tuple[str, ...]) -> dict[str, str]:
    values = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or name in values:
            raise ParameterError(f"{option} takes NAME=VALUE, once for each name, not {setting!r}.")
        values[name] = value
    return values


def chosen_forcing(model: Model, options: dict[str, Any]) -> object:
    """`--forcing` together with each `--series`, whose options are taken out of `options`."""
    given = named("--series", options.pop("series"))
    reading = {name: options.pop(name) for name in _SERIES_OPTIONS}
    if not given:
        refuse_options("There is no --series", _SERIES_OPTIONS)
        return options["forcing"]
    from cohorts.core.settings import declaration
    from cohorts.io.tables.series import series_in

    reading["where"] = named("--where", reading["where"])
    reading["missing"] = reading["missing"] or None
    reading = {name: value for name, value in reading.items() if value is not None}
    forcing: dict[str, object] = {}
    if options["forcing"]:
        forcing |= series_in(options["forcing"], model.parameters)
    for name, text in given.items():
        declaration(model, name, " to force")
        if name in forcing:
            raise ParameterError(f"Both --forcing and --series give {name}. Leave out one.")
        if sources.is_matrix(type(model), name):
            forcing[name] = sources.matrix_in(text, name, type(model), over_years=True)
        else:
            forcing[name] = cohorts.read_series(*sources.file_and_part(text), **reading)
    return forcing


def earlier_result(initial: Path | None) -> xr.Dataset | None:
    from cohorts.io.results.netcdf import is_result

    return cohorts.load(initial) if initial and is_result(initial) else None


def _observed_start(model: Model, table: Path, per: float) -> State:
    """A table has the cohorts. The rest of the start is the model's own."""
    observed, environment = cohorts.read_cohorts(table, model, per=per), {}
    with suppress(ParameterError):  # a model without an environment needs no start of its own
        from cohorts.core.model import default_start

        environment = dict(default_start(model).environment)
    if environment:
        values = ", ".join(f"{name}={value}" for name, value in environment.items())
        print(f"The cohorts are from {table}, and the model's own start gives {values}.")
    return cohorts.State(observed, **environment)


def chosen_method(
    model: Model,
    start: State | xr.Dataset | None,
    volume: float | None,
    uncompiled: bool,
    classes: int | None = None,
) -> Method | None:
    """A cohort model inherits an earlier result's method, but is compiled unless `uncompiled`."""
    from cohorts.studies.requests import checked_run

    method: Method | None = None if classes is None else cohorts.Mesh(classes=classes)
    if volume is not None:
        method = cohorts.Individuals(volume=volume, classes=classes)
    if isinstance(model, cohorts.CohortModel):
        request = checked_run(model, 0, start, method)[0]
        return request.method.replace(compiled=not uncompiled)
    if uncompiled:
        raise click.UsageError("--uncompiled is for cohort models. Leave it out.")
    return method


def chosen_start(
    model: Model, result: xr.Dataset | None, initial: Path | None, per: float
) -> State | xr.Dataset | None:
    """The `result` that `initial` holds, or else the cohorts of that table."""
    if initial and result is None:
        return _observed_start(model, initial, per)
    refuse_options("The start is not a table", ["per"])
    return result


def chosen_analysis(model: Model, name: str | None) -> Analysis | None:
    """The study of that name, or else the function of a model that has no yearly step."""
    from cohorts.core.model import spec

    owner, name = (cohorts, name) if name else (type(model), spec(model).solved_by)
    return getattr(owner, name) if name else None


def chosen_client(address: str | None) -> Client | nullcontext[None]:
    if not address:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ParameterError("A cluster needs Dask: install the extra, as in .[cluster].") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ParameterError(f"No Dask scheduler answers at {address}: {error}") from error


def refuse_options(reason: str, options: list[str]) -> None:
    for option in options:
        source = click.get_current_context().get_parameter_source(option)
        if source is not click.core.ParameterSource.DEFAULT:
            raise click.UsageError(
                f"{reason}, so --{option.replace('_', '-')} does not apply. Leave it out."
            )
