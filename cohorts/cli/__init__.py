"""The `cohorts` command. It parses arguments, and imports the rest only when it is needed."""

from __future__ import annotations

import json
import re
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

import cohorts
from cohorts.core.errors import (
    CohortsError,
    Interrupted,
    ParameterError,
    SimulationError,
    suggestion,
)

if TYPE_CHECKING:
    import xarray as xr

    from cohorts.core.model import Model

_FILE = click.Path(path_type=Path)


def main() -> NoReturn:
    """Run the command. What goes wrong is said in one line."""
    warnings.showwarning = lambda message, *_, **__: _say("warning", message)
    try:
        commands.main(prog_name="cohorts", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message(), 2)
    except click.Abort as error:
        _fail(str(error.__cause__ or "") or "Interrupted.", 130)
    except CohortsError as error:
        _fail(error, 1)
    sys.exit(0)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(cohorts.__version__)
def commands() -> None:
    """Simulate size-structured populations as cohorts.

    MODEL is a name from `cohorts models`, or my_model.py:Name for a model of your own.
    """


def _model_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in [
        click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="NAME=VALUE",
            help="Change a parameter. May be repeated.",
        ),
        click.option("--preset", help="A named setting, as listed by `cohorts describe`."),
        click.argument("name", metavar="MODEL"),
    ]:
        command = option(command)
    return command


@commands.command()
def models() -> None:
    """List the models that come with cohorts."""
    from cohorts.core.description import about, aligned

    click.echo(aligned([(name, about(kind).splitlines()[0]) for name, kind in _shipped().items()]))


@commands.command()
@_model_options
def describe(name: str, preset: str | None, settings: tuple[str, ...]) -> None:
    """Show a model's parameters and presets."""
    click.echo(_model(name, preset, settings).describe())


@commands.command()
@_model_options
@click.option("--years", default=100, show_default=True, help="How long to run.")
@click.option("--samples-per-year", default=1, help="More than 1 looks inside the seasons.")
@click.option("--rtol", type=float, help="Relative error allowed in one step.")
@click.option(
    "--individuals",
    type=float,
    metavar="SIZE",
    help="Use whole animals, in a lake of this area or volume.",
)
@click.option("--seed", type=int, help="Fixes their random fates.")
@click.option(
    "--initial",
    type=_FILE,
    help="A result to go on from. Without --preset, its parameters are kept.",
)
@click.option("-o", "--output", type=_FILE, help="Save the result to this NetCDF file.")
@click.option("--plot", "figure", type=_FILE, help="Draw the result into this file.")
def run(
    name: str,
    preset: str | None,
    settings: tuple[str, ...],
    initial: Path | None,
    output: Path | None,
    figure: Path | None,
    **options: Any,
) -> None:
    """Simulate a model, or solve one that has no years, and print a summary."""
    from cohorts.studies.summary import summary

    earlier = cohorts.load(initial) if initial else None
    model = _model(name, preset, settings, earlier)
    _check_paths(initial, output, figure)
    if model._solved_by:
        _refuse_options(name, ["initial", *options])
        study = getattr(model, model._solved_by)
    else:
        lake = options.pop("individuals")
        method = None if lake is None else cohorts.Individuals(volume=lake)
        study = partial(cohorts.simulate, model, initial=earlier, method=method, **options)
    _deliver(study, summary, output, figure)


@commands.command()
@_model_options
@click.option(
    "--over",
    multiple=True,
    metavar="NAME=VALUES",
    help="As in 1,2,5 or first:last:step, the last included. May be repeated.",
)
@click.option("--table", type=_FILE, help="In place of --over: a parameter set in each row.")
@click.option("--years", type=int, help="How long to run each point.")
@click.option("--keep", type=int, metavar="YEARS", help="Keep only so many, from the end.")
@click.option("--rtol", type=float, help="Relative error allowed in one step.")
@click.option(
    "--carry", is_flag=True, help="Along the last --over, start where the point before ended."
)
@click.option(
    "--analysis",
    type=click.Choice(["demography", "equilibrium"]),
    help="Do this in place of a run.",
)
@click.option(
    "--store", type=_FILE, help="Keep finished points here, so that the sweep can be resumed."
)
@click.option("--workers", type=int, help="Local processes.  [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler instead.")
@click.option("-o", "--output", type=_FILE, help="Save the result to this NetCDF file.")
@click.option("--plot", "figure", type=_FILE, help="Draw the result into this file.")
def sweep(
    name: str,
    preset: str | None,
    settings: tuple[str, ...],
    over: tuple[str, ...],
    table: Path | None,
    analysis: str | None,
    scheduler: str | None,
    output: Path | None,
    figure: Path | None,
    **options: Any,
) -> None:
    """Run a model at many parameter values, and count the regimes."""
    from cohorts.studies.grid import values_in
    from cohorts.studies.summary import sweep_summary
    from cohorts.studies.workers import client_at

    if bool(over) == bool(table):
        raise click.UsageError("Give either --over or --table.")
    model = _model(name, preset, settings)
    grid = table or {key: values_in(text) for key, text in _named("--over", over).items()}
    _check_paths(options["store"], output, figure)
    if analysis:
        options["analysis"] = getattr(cohorts, analysis)
    elif model._solved_by:
        options["analysis"] = getattr(type(model), model._solved_by)
    with client_at(scheduler) if scheduler else nullcontext() as client:
        study = partial(cohorts.sweep, model, grid, client=client, **options)
        _deliver(study, sweep_summary, output, figure)


@commands.command()
@click.argument("result", type=_FILE)
@click.option("-o", "--output", type=_FILE, help="The figure's file.  [default: RESULT as .png]")
@click.option("--last", type=int, metavar="YEARS", help="Show this many years, from the end.")
def plot(result: Path, output: Path | None, last: int | None) -> None:
    """Draw a saved result, or a sweep's store."""
    loaded = cohorts.load(result)
    output = output or result.with_suffix(".png")
    _check_paths(result, None, output)
    _draw(loaded, output, last)
    click.echo(f"Wrote {output}")


def _shipped() -> dict[str, type[Model]]:
    return {
        re.sub(r"(?<=.)([A-Z])", r"_\1", name).lower(): getattr(cohorts.models, name)
        for name in cohorts.models.__all__
    }


def _model(
    name: str, preset: str | None, settings: tuple[str, ...], earlier: xr.Dataset | None = None
) -> Model:
    from cohorts.io.model_files import model_in_file

    file, colon, class_name = name.rpartition(":")
    if colon and file.endswith(".py"):
        kind = model_in_file(Path(file), class_name)
    elif name.endswith(".py"):
        raise ParameterError(f"Name the model's class as well, as in {name}:Name.")
    elif name in _shipped():
        kind = _shipped()[name]
    else:
        raise ParameterError(f"There is no model {name!r}. {suggestion(name, _shipped())}")
    values = _named("--set", settings)
    if not preset and earlier is not None and earlier.attrs.get("model") == kind.__name__:
        values = json.loads(earlier.attrs["parameters"]) | values
        preset = next((p for p in kind.presets if p == earlier.attrs.get("preset")), None)
    return kind.preset(preset, **values) if preset else kind(**values)


def _named(option: str, settings: tuple[str, ...]) -> dict[str, str]:
    values = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or name in values:
            raise ParameterError(f"{option} takes NAME=VALUE, once for each name, not {setting!r}.")
        values[name] = value
    return values


def _deliver(
    study: Callable[[], xr.Dataset],
    summary: Callable[[xr.Dataset], str],
    output: Path | None,
    figure: Path | None,
) -> None:
    try:
        result = study()
    except (SimulationError, Interrupted) as stop:
        if output and stop.partial is not None:
            # A finished result from before is worth more than this one.
            kept = output.with_suffix(f".partial{output.suffix}") if output.exists() else output
            cohorts.save(stop.partial, kept)
            stop.args = (f"{stop} What was completed is in {kept}, marked as partial.",)
        raise
    click.echo(summary(result))
    if output:
        cohorts.save(result, output)
        click.echo(f"Wrote {output}")
    if figure:
        _draw(result, figure)
        click.echo(f"Wrote {figure}")


def _refuse_options(model: str, options: list[str]) -> None:
    for option in options:
        source = click.get_current_context().get_parameter_source(option)
        if source is not click.core.ParameterSource.DEFAULT:
            raise click.UsageError(
                f"{model} has no yearly step, so --{option.replace('_', '-')} does not apply. "
                "Leave it out."
            )


def _check_paths(source: Path | None, output: Path | None, figure: Path | None) -> None:
    from cohorts.io.writing import check_writable

    paths = [path.resolve() for path in (source, output, figure) if path]
    if len(set(paths)) < len(paths):
        raise ParameterError("One file is named twice, and would be overwritten. Use a new name.")
    if output:
        if output.suffix != ".nc":
            raise ParameterError(f"Results are saved as NetCDF. End {output} in .nc.")
        check_writable(output)
    if figure:
        from cohorts.plots.overviews import check_figure_path

        check_figure_path(figure)


def _draw(result: xr.Dataset, path: Path, last: int | None = None) -> None:
    from cohorts.plots.overviews import save_overview

    save_overview(result, path, last)


def _say(kind: str, message: object) -> None:
    click.echo(f"cohorts: {kind}: {' '.join(str(message).split())}", err=True)


def _fail(message: object, status: int) -> NoReturn:
    _say("error", message)
    sys.exit(status)
