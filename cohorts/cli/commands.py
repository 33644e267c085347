"""The commands. The rest is imported only when it is needed."""

import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import click

import cohorts
from cohorts.cli import inputs
from cohorts.cli.checkpoints import Checkpoints
from cohorts.cli.fitting import fit
from cohorts.cli.options import (
    FILE,
    model_options,
    output_options,
    per_option,
    series_options,
    until_settled_option,
    worker_options,
    yearly_options,
)
from cohorts.cli.outputs import check_paths, deliver, draw, run_summary
from cohorts.cli.sources import files_in
from cohorts.cli.streams import Tolerant, say
from cohorts.core.errors import CohortsError, SimulationError
from cohorts.core.signals import Termination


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

    MODEL is a name from `cohorts models`, my_model.py:Name for a model of your own, a table of
    matrices as FILE or FILE:LABELS, or `matrix` for the matrices that --set gives.
    """


@commands.command()
def models() -> None:
    """List the models that come with cohorts."""
    from cohorts.core.description import about, aligned

    print(aligned([(name, about(kind).splitlines()[0]) for name, kind in inputs.shipped().items()]))


@commands.command()
@model_options
def describe(name: str, preset: str | None, settings: tuple[str, ...]) -> None:
    """Show a model's parameters and presets."""
    print(inputs.chosen_model(name, preset, settings).describe())


@commands.command()
@model_options
@click.option("--years", default=100, show_default=True, help="How long to run.")
@until_settled_option
@click.option("--samples-per-year", default=1, help="More than 1 looks inside the seasons.")
@yearly_options
@series_options
@click.option("--mesh", type=int, metavar="CLASSES", help="Use a mesh of so many size classes.")
@click.option(
    "--individuals",
    type=float,
    metavar="SIZE",
    help="Use whole animals, in a lake of this area or volume.",
)
@click.option("--seed", type=int, help="Fixes their random fates.")
@click.option("--replicates", type=int, help="Do so many random runs, and keep their summaries.")
@worker_options
@click.option(
    "--initial",
    type=FILE,
    help="A table of cohorts to start from, or a result to go on from. Without --preset, a "
    "result's parameters are kept.",
)
@per_option
@output_options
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
    from cohorts.core.model import spec
    from cohorts.studies.requests import checked_run
    from cohorts.studies.simulation import Simulation

    earlier = inputs.earlier_result(initial)
    model = inputs.chosen_model(name, preset, settings, earlier)
    sources = [initial, options["forcing"], *files_in(name, [*settings, *options["series"]])]
    check_paths(sources, outputs, figure)
    if solved_by := spec(model).solved_by:
        inputs.refuse_options(f"{name} has no yearly step", ["initial", "per", *options])
        draw(deliver(getattr(model, solved_by), run_summary, sources, outputs), figure)
        return
    options["forcing"] = inputs.chosen_forcing(model, options)
    start = inputs.chosen_start(model, earlier, initial, per)
    method = inputs.chosen_method(
        model, start, options.pop("individuals"), options.pop("uncompiled"), options.pop("mesh")
    )
    many = {name: options.pop(name) for name in ("replicates", "workers")}
    if (scheduler := options.pop("scheduler")) or any(x is not None for x in many.values()):
        with inputs.chosen_client(scheduler) as client:
            options |= many | {"initial": start, "method": method, "client": client}
            runs = partial(cohorts.simulate, model, **options)
            draw(deliver(runs, run_summary, sources, outputs), figure)
        return
    request, forcing = checked_run(model, initial=start, method=method, **options)
    simulation = Simulation(model, request, forcing, start is None, options["until_settled"])
    checkpoints = Checkpoints(outputs[0]) if outputs else None
    study = partial(simulation.finish, progress=None, meanwhile=checkpoints)
    draw(deliver(study, run_summary, sources, outputs, checkpoints), figure)


@commands.command()
@model_options
@click.option(
    "--over",
    multiple=True,
    metavar="NAME=VALUES",
    help="As in 1,2,5 or first:last:step, the last included. May be repeated.",
)
@click.option("--table", type=FILE, help="In place of --over: a parameter set in each row.")
@click.option("--years", type=int, help="How long to run each point.")
@until_settled_option
@click.option("--keep", type=int, metavar="YEARS", help="Keep only so many, from the end.")
@click.option(
    "--variables", multiple=True, metavar="NAMES", help="Keep only these, as in abundance,births."
)
@yearly_options
@series_options
@click.option(
    "--carry", is_flag=True, help="Along the last --over, start where the point before ended."
)
@click.option(
    "--analysis",
    type=click.Choice(["demography", "equilibrium"]),
    help="Do this in place of a run.",
)
@click.option(
    "--store", type=FILE, help="Keep finished points here, so that the sweep can be resumed."
)
@worker_options
@output_options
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

    if bool(over) == bool(table):
        raise click.UsageError("Give either --over or --table.")
    model = inputs.chosen_model(name, preset, settings)
    grid = table or {key: values_in(text) for key, text in inputs.named("--over", over).items()}
    sources = [table, options["forcing"], options["store"]]
    sources += files_in(name, [*settings, *options["series"]])
    check_paths(sources, outputs, figure)
    options["forcing"] = inputs.chosen_forcing(model, options)
    if analysis:
        inputs.refuse_options("An analysis is no simulation", ["uncompiled"])
    if options.pop("uncompiled"):
        options["method"] = inputs.chosen_method(model, None, None, uncompiled=True)
    names = [name for text in options.pop("variables") for name in text.replace(",", " ").split()]
    options["variables"] = names or None
    options["analysis"] = inputs.chosen_analysis(model, analysis)
    with inputs.chosen_client(scheduler) as client:
        study = partial(cohorts.sweep, model, grid, client=client, **options)
        result = deliver(study, sweep_summary, sources, outputs)
    if result.attrs["points_failed"] == result.failure.size:
        raise SimulationError("Every point of the sweep failed.")
    draw(result, figure)


@commands.command()
@model_options
@click.option(
    "--analysis",
    type=click.Choice(["demography", "life_table", "transients"]),
    default="demography",
    show_default=True,
)
@click.option(
    "--initial",
    type=FILE,
    help="A result or a table of cohorts, whose environment and population are held fixed.",
)
@per_option
@output_options
def demography(**options: Any) -> None:
    """Analyse a model's life cycle, or each one in a table of matrices."""
    from cohorts.cli.demography import analyse

    analyse(**options)


commands.add_command(fit)


@commands.command()
@click.argument("result", type=FILE)
@click.option("-o", "--output", type=FILE, help="The figure's file.  [default: RESULT as .png]")
@click.option("--last", type=int, metavar="YEARS", help="Show this many years, from the end.")
def plot(result: Path, output: Path | None, last: int | None) -> None:
    """Draw a saved result, or a sweep's store."""
    loaded = cohorts.load(result)
    output = output or result.with_suffix(".png")
    check_paths([result], [], output)
    draw(loaded, output, last)
