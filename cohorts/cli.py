"""The `cohorts` command. It parses arguments, and imports the rest only when it is needed."""

from __future__ import annotations

import json
import re
import sys
import warnings
from collections.abc import Callable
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
    try:
        if model._solved_by:
            _refuse_options(name, ["initial", *options])
            result = getattr(model, model._solved_by)()
        else:
            result = cohorts.simulate(model, initial=earlier, **options)
    except (SimulationError, Interrupted) as stop:
        if output and stop.partial is not None:
            # A finished result from before is worth more than this one.
            kept = output.with_suffix(f".partial{output.suffix}") if output.exists() else output
            cohorts.save(stop.partial, kept)
            stop.args = (f"{stop} The completed years are in {kept}, marked as partial.",)
        raise
    if output:
        cohorts.save(result, output)
    if figure:
        _draw(result, figure)
    click.echo(summary(result))
    for path in filter(None, [output, figure]):
        click.echo(f"Wrote {path}")


@commands.command()
@click.argument("result", type=_FILE)
@click.option("-o", "--output", type=_FILE, help="The figure's file.  [default: RESULT as .png]")
@click.option("--last", type=int, metavar="YEARS", help="Show this many years, from the end.")
def plot(result: Path, output: Path | None, last: int | None) -> None:
    """Draw a saved result."""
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
    values = {}
    for setting in settings:
        parameter, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or parameter in values:
            raise ParameterError(f"--set takes NAME=VALUE, once for each name, not {setting!r}.")
        values[parameter] = value
    if not preset and earlier is not None and earlier.attrs.get("model") == kind.__name__:
        values = json.loads(earlier.attrs["parameters"]) | values
        preset = next((p for p in kind.presets if p == earlier.attrs.get("preset")), None)
    return kind.preset(preset, **values) if preset else kind(**values)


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
