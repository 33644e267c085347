"""The commands and their options. The rest is imported only when it is needed."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

import cohorts
from cohorts.cli import inputs
from cohorts.cli.checkpoints import Checkpoints
from cohorts.cli.fitting import Given, bounds_in, fit_summary, observations_in
from cohorts.cli.outputs import check_paths, deliver, draw, run_summary
from cohorts.cli.sources import files_in
from cohorts.cli.streams import Tolerant, say
from cohorts.core.errors import CohortsError, SimulationError
from cohorts.studies.watching import Termination

if TYPE_CHECKING:
    from cohorts.core.model import Model

Command = Callable[..., None]

_FILE = click.Path(path_type=Path)


def main() -> NoReturn:
    """Run the command. What goes wrong is said in one line."""
    warnings.showwarning = lambda message, *_, **__: say("warning", message)
    out: Any = sys.stdout and Tolerant(sys.stdout)  # it is None if it was closed from the start
    errors: Any = sys.stderr and Tolerant(sys.stderr)
    with Termination(exits=True) as termination, redirect_stdout(out), redirect_stderr(errors):
        status = _status()
        print(end="", flush=True)
        if out and out.failure and not status:
            status = 1
            if not isinstance(out.failure, BrokenPipeError):  # as after `| head`, which is no news
                say("error", f"Cannot print to standard output: {out.failure.strerror}.")
    sys.exit(128 + termination.received if termination.received else status)


def _status() -> int:
    try:
        commands.main(prog_name="cohorts", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        say("error", error.format_message())
        return 2
    except click.Abort as error:
        say("error", str(error.__cause__ or "") or "Interrupted.")
        return 130
    except CohortsError as error:
        say("error", error)
        return 1
    return 0


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(cohorts.__version__)
def commands() -> None:
    """Simulate size-structured populations as cohorts.

    MODEL is a name from `cohorts models`, my_model.py:Name for a model of your own, or `matrix`
    for the matrices that --set gives.
    """


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda inner, option: option(inner), options[::-1], command)


_model_options = _together(
    click.argument("name", metavar="MODEL"),
    click.option("--preset", help="A named setting, as listed by `cohorts describe`."),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="Change a parameter. A matrix may be FILE or FILE:LABELS. May be repeated.",
    ),
)
_yearly_options = _together(
    click.option("--rtol", type=float, help="Relative error allowed in one step."),
    click.option("--forcing", type=_FILE, help="A table of parameters, with a row for each year."),
    click.option("--uncompiled", is_flag=True, help="Run a cohort model as Python, to debug it."),
)
_series_options = _together(
    click.option(
        "--series",
        multiple=True,
        metavar="NAME=FILE:COLUMN",
        help="Force a parameter with a column of a dated table. May be repeated.",
    ),
    click.option("--season", nargs=2, metavar="MM-DD MM-DD", help="The part of its years to use."),
    click.option("--yearly", is_flag=True, help="Use its mean over each season."),
    click.option("--date", metavar="COLUMN", help="Where its dates are, if they are not found."),
    click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Use only these rows."),
    click.option("--day-first/--month-first", default=None, help="How to read 01/05/1999."),
    click.option(
        "--longest-gap", type=float, metavar="DAYS", help="Without a value.  [default: 31]"
    ),
)
_until_settled = click.option(
    "--until-settled",
    is_flag=True,
    help="End before --years on reaching a fixed point or a cycle, or on dying out.",
)
_output_options = _together(
    click.option(
        "-o",
        "--output",
        "outputs",
        type=_FILE,
        multiple=True,
        help="Save the result as .nc, or its summaries as .csv. May be repeated.",
    ),
    click.option("--plot", "figure", type=_FILE, help="Draw the result into this file."),
)


@commands.command()
def models() -> None:
    """List the models that come with cohorts."""
    from cohorts.core.description import about, aligned

    print(aligned([(name, about(kind).splitlines()[0]) for name, kind in inputs.shipped().items()]))


@commands.command()
@_model_options
def describe(name: str, preset: str | None, settings: tuple[str, ...]) -> None:
    """Show a model's parameters and presets."""
    print(inputs.chosen_model(name, preset, settings).describe())


@commands.command()
@_model_options
@click.option("--years", default=100, show_default=True, help="How long to run.")
@_until_settled
@click.option("--samples-per-year", default=1, help="More than 1 looks inside the seasons.")
@_yearly_options
@_series_options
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
    help="A table of cohorts to start from, or a result to go on from. Without --preset, a "
    "result's parameters are kept.",
)
@click.option(
    "--per", default=1.0, metavar="SIZE", help="The area or volume in which that table was counted."
)
@_output_options
def run(
    name: str,
    preset: str | None,
    settings: tuple[str, ...],
    initial: Path | None,
    per: float,
    outputs: tuple[Path, ...],
    figure: Path | None,
    **options: Any,
) -> None:
    """Simulate a model, or solve one that has no years, and print a summary."""
    from cohorts.studies.requests import checked_run
    from cohorts.studies.simulate import Simulation

    start: Any = inputs.earlier_result(initial)
    model = inputs.chosen_model(name, preset, settings, start)
    sources = [initial, options["forcing"], *files_in([*settings, *options["series"]])]
    check_paths(sources, outputs, figure)
    if model._solved_by:
        _refuse_options(f"{name} has no yearly step", ["initial", "per", *options])
        draw(deliver(getattr(model, model._solved_by), run_summary, sources, outputs), figure)
        return
    _read_forcing(model, options)
    if initial and start is None:
        start = inputs.observed_start(model, initial, per)
    else:
        _refuse_options("The start is not a table", ["per"])
    method = inputs.chosen_method(
        model, start, options.pop("individuals"), options.pop("uncompiled")
    )
    request, forcing = checked_run(model, initial=start, method=method, **options)
    simulation = Simulation(model, request, forcing, start is None, options["until_settled"])
    checkpoints = Checkpoints(outputs[0]) if outputs else None
    study = partial(simulation.finish, progress=None, meanwhile=checkpoints)
    draw(deliver(study, run_summary, sources, outputs, checkpoints), figure)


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
@_until_settled
@click.option("--keep", type=int, metavar="YEARS", help="Keep only so many, from the end.")
@click.option(
    "--variables", multiple=True, metavar="NAMES", help="Keep only these, as in abundance,births."
)
@_yearly_options
@_series_options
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
@_output_options
def sweep(
    name: str,
    preset: str | None,
    settings: tuple[str, ...],
    over: tuple[str, ...],
    table: Path | None,
    analysis: str | None,
    scheduler: str | None,
    outputs: tuple[Path, ...],
    figure: Path | None,
    **options: Any,
) -> None:
    """Run a model at many parameter values, and count the regimes."""
    from cohorts.studies.inspecting.summary import sweep_summary
    from cohorts.studies.sweeps.grid import values_in
    from cohorts.studies.sweeps.workers import client_at

    if bool(over) == bool(table):
        raise click.UsageError("Give either --over or --table.")
    model = inputs.chosen_model(name, preset, settings)
    grid = table or {key: values_in(text) for key, text in inputs.named("--over", over).items()}
    sources = [table, options["forcing"], options["store"]]
    sources += files_in([*settings, *options["series"]])
    check_paths(sources, outputs, figure)
    _read_forcing(model, options)
    if options.pop("uncompiled"):
        if analysis:
            _refuse_options("An analysis is no simulation", ["uncompiled"])
        options["method"] = inputs.chosen_method(model, None, None, uncompiled=True)
    names = [name for text in options.pop("variables") for name in text.replace(",", " ").split()]
    if names:
        options["variables"] = names
    if analysis:
        options["analysis"] = getattr(cohorts, analysis)
    elif model._solved_by:
        options["analysis"] = getattr(type(model), model._solved_by)
    with client_at(scheduler) if scheduler else nullcontext() as client:
        study = partial(cohorts.sweep, model, grid, client=client, **options)
        result = deliver(study, sweep_summary, sources, outputs)
    if result.attrs["points_failed"] == result.failure.size:
        raise SimulationError("Every point of the sweep failed.")
    draw(result, figure)


@commands.command()
@_model_options
@click.option(
    "--where", multiple=True, metavar="COLUMN=VALUE", help="Pick matrices. May be repeated."
)
@click.option(
    "--analysis",
    type=click.Choice(["demography", "life_table", "transients"]),
    default="demography",
    show_default=True,
)
@_output_options
def demography(**options: Any) -> None:
    """Analyse a linear model. MODEL may also be a table of matrices."""
    from cohorts.cli.demography import analyse

    analyse(**options)


@commands.command()
@_model_options
@click.option(
    "--estimate",
    multiple=True,
    required=True,
    metavar="NAME=LOWER:UPPER",
    help="A parameter to fit, and its bounds. May be repeated.",
)
@click.option(
    "--observed",
    type=(_FILE, str),
    multiple=True,
    metavar="TABLE SETTINGS",
    help="A series, as in index.csv of=total_biomass,scale=true. May be repeated.",
)
@click.option(
    "--sizes",
    type=(_FILE, str),
    multiple=True,
    metavar="TABLE SETTINGS",
    help="Size frequencies, as in lengths.csv of=number,sample_size=100. May be repeated.",
)
@click.option("--initial", type=_FILE, help="A table of cohorts, or a result, to start from.")
@click.option(
    "--per", default=1.0, metavar="SIZE", help="The area or volume in which that table was counted."
)
@click.option("--from-equilibrium", is_flag=True, help="Start each trial at its own equilibrium.")
@_yearly_options
@_series_options
@click.option(
    "--analysis",
    type=click.Choice(["demography", "equilibrium"]),
    help="Fit this in place of a run.",
)
@click.option("--starts", default=8, show_default=True, help="How many searches to make.")
@click.option(
    "--intervals",
    type=click.Choice(["curvature", "profile", "bootstrap"]),
    default="curvature",
    show_default=True,
)
@click.option("--draws", default=1000, show_default=True, help="Sets of parameters, or refits.")
@click.option("--seed", type=int, help="Fixes the starts and the draws.")
@click.option(
    "--store", type=_FILE, help="Keep finished steps here, so that the fit can be resumed."
)
@click.option("--workers", type=int, help="Local processes.  [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler instead.")
@_output_options
def fit(
    name: str,
    preset: str | None,
    settings: tuple[str, ...],
    estimate: tuple[str, ...],
    observed: Given,
    sizes: Given,
    initial: Path | None,
    per: float,
    from_equilibrium: bool,
    analysis: str | None,
    scheduler: str | None,
    outputs: tuple[Path, ...],
    figure: Path | None,
    **options: Any,
) -> None:
    """Estimate parameters from observations, and print them with their intervals."""
    from cohorts.studies.sweeps.workers import client_at

    start: Any = inputs.earlier_result(initial)
    model = inputs.chosen_model(name, preset, settings, start)
    sources = [initial, options["forcing"], options["store"], *(x for x, _ in observed + sizes)]
    sources += files_in([*settings, *options["series"]])
    check_paths(sources, outputs, figure)
    _read_forcing(model, options)
    if initial and start is None:
        start = inputs.observed_start(model, initial, per)
    else:
        _refuse_options("The start is not a table", ["per"])
    if options.pop("uncompiled"):
        options["method"] = inputs.chosen_method(model, start, None, uncompiled=True)
    if from_equilibrium:
        _refuse_options("The start is an equilibrium", ["initial"])
        start = cohorts.equilibrium
    if analysis:
        options["analysis"] = getattr(cohorts, analysis)
    elif model._solved_by:
        options["analysis"] = getattr(type(model), model._solved_by)
    given = model, observations_in(observed, sizes), bounds_in(estimate)
    with client_at(scheduler) if scheduler else nullcontext() as client:
        study = partial(cohorts.fit, *given, initial=start, client=client, **options)
        draw(deliver(study, fit_summary, sources, outputs), figure)


@commands.command()
@click.argument("result", type=_FILE)
@click.option("-o", "--output", type=_FILE, help="The figure's file.  [default: RESULT as .png]")
@click.option("--last", type=int, metavar="YEARS", help="Show this many years, from the end.")
def plot(result: Path, output: Path | None, last: int | None) -> None:
    """Draw a saved result, or a sweep's store."""
    loaded = cohorts.load(result)
    output = output or result.with_suffix(".png")
    check_paths([result], [], output)
    draw(loaded, output, last)


def _read_forcing(model: Model, options: dict[str, Any]) -> None:
    if not options["series"]:
        _refuse_options("There is no --series", inputs.SERIES_OPTIONS)
    options["forcing"] = inputs.chosen_forcing(model, options)


def _refuse_options(reason: str, options: list[str]) -> None:
    for option in options:
        source = click.get_current_context().get_parameter_source(option)
        if source is not click.core.ParameterSource.DEFAULT:
            raise click.UsageError(
                f"{reason}, so --{option.replace('_', '-')} does not apply. Leave it out."
            )
