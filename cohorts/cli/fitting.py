"""`cohorts fit`: the observations and bounds that its words stand for, and what it prints."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import cohorts
from cohorts.cli import inputs
from cohorts.cli.inputs import named
from cohorts.cli.options import (
    FILE,
    model_options,
    output_options,
    per_option,
    series_options,
    worker_options,
    yearly_options,
)
from cohorts.cli.outputs import check_paths, deliver, draw
from cohorts.cli.sources import files_in
from cohorts.core.errors import ParameterError, suggestion

if TYPE_CHECKING:
    import xarray as xr

    from cohorts.studies.fitting.observed import Stated

Given = tuple[tuple[Path, str], ...]  # tables, each with its settings

_OF_A_SERIES = ("of", "column", "error", "scale", "sd", "date", "where", "missing")
_OF_SIZES = ("of", "by", "selectivity", "cv", "sample_size", "edges", "where")
_TRUTH = {"true": True, "false": False, "yes": True, "no": False}


@click.command()
@model_options
@click.option(
    "--estimate",
    multiple=True,
    required=True,
    metavar="NAME=LOWER:UPPER",
    help="A parameter to fit, and its bounds. May be repeated.",
)
@click.option(
    "--observed",
    type=(FILE, str),
    multiple=True,
    metavar="TABLE SETTINGS",
    help="A series, as in index.csv of=total_biomass,scale=true. May be repeated.",
)
@click.option(
    "--sizes",
    type=(FILE, str),
    multiple=True,
    metavar="TABLE SETTINGS",
    help="Size frequencies, as in lengths.csv of=number,sample_size=100. May be repeated.",
)
@click.option("--initial", type=FILE, help="A table of cohorts, or a result, to start from.")
@per_option
@click.option("--from-equilibrium", is_flag=True, help="Start each trial at its own equilibrium.")
@yearly_options
@series_options
@click.option(
    "--analysis",
    type=click.Choice(["demography", "equilibrium"]),
    help="Fit this in place of a run.",
)
@click.option(
    "--random",
    multiple=True,
    metavar="NAME=MEAN:SD",
    help="A parameter that is drawn from a normal distribution each year, as process error.",
)
@click.option("--particles", type=int, help="Search with a particle filter that has so many.")
@click.option("--starts", type=int, help="How many searches.  [default: 8, or 2 with --random]")
@click.option(
    "--intervals",
    type=click.Choice(["curvature", "profile", "bootstrap"]),
    default="curvature",
    show_default=True,
)
@click.option(
    "--draws",
    type=int,
    help="Sets of parameters, or refits.  [default: 1000, or 200 with --random]",
)
@click.option("--seed", type=int, help="Fixes the starts and the draws.")
@click.option(
    "--store", type=FILE, help="Keep finished steps here, so that the fit can be resumed."
)
@worker_options
@output_options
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
    earlier = inputs.earlier_result(initial)
    model = inputs.chosen_model(name, preset, settings, earlier)
    sources = [initial, options["forcing"], options["store"], *(x for x, _ in observed + sizes)]
    sources += files_in(name, [*settings, *options["series"]])
    check_paths(sources, outputs, figure)
    options["forcing"] = inputs.chosen_forcing(model, options)
    if random := _pairs("--random", options.pop("random"), "mean and sd", "0:1"):
        chance = {name: cohorts.Normal(*moments) for name, moments in random.items()}
        options["forcing"] = [options["forcing"] or {}, chance]
    start = inputs.chosen_start(model, earlier, initial, per)
    if options.pop("uncompiled"):
        options["method"] = inputs.chosen_method(model, start, None, uncompiled=True)
    if from_equilibrium:
        inputs.refuse_options("The start is an equilibrium", ["initial"])
    options["initial"] = cohorts.equilibrium if from_equilibrium else start
    options["analysis"] = inputs.chosen_analysis(model, analysis)
    given = (
        model,
        observations_in(observed, sizes),
        _pairs("--estimate", estimate, "bounds", "50:800"),
    )
    with inputs.chosen_client(scheduler) as client:
        study = partial(cohorts.fit, *given, client=client, **options)
        draw(deliver(study, fit_summary, sources, outputs), figure)


def _pairs(
    option: str, words: tuple[str, ...], what: str, example: str
) -> dict[str, tuple[float, float]]:
    pairs = {}
    for name, text in named(option, words).items():
        try:
            first, second = map(float, text.split(":"))
        except ValueError:
            raise ParameterError(
                f"{option} takes a name and its {what}, as in {name}={example}, not {text!r}."
            ) from None
        pairs[name] = first, second
    return pairs


def observations_in(series: Given, sizes: Given) -> list[Stated]:
    from cohorts.io.tables.frequencies import MOST_EDGES, SIZE_COLUMNS
    from cohorts.studies.sweeps.grid import values_in

    if not series and not sizes:
        raise click.UsageError("Give the data, with --observed or --sizes.")
    observations: list[Stated] = []
    for path, text in series:
        settings = _settings("--observed", text, _OF_A_SERIES)
        if "of" not in settings:
            raise ParameterError(f"Say what {path} is an observation of, as in of=total_biomass.")
        observations.append(cohorts.Observed(path, **settings))
    for path, text in sizes:
        settings = _settings("--sizes", text, (*_OF_SIZES, *SIZE_COLUMNS))
        columns = {settings.pop(name): name for name in SIZE_COLUMNS if name in settings}
        if "edges" in settings:
            settings["edges"] = values_in(settings["edges"], MOST_EDGES)
        observations.append(cohorts.ObservedSizes(path, columns=columns, **settings))
    return observations


def _settings(option: str, text: str, known: Sequence[str]) -> dict[str, Any]:
    words = [word.strip() for word in text.split(",")]
    picks = [word for word in words if word.startswith("where=")]  # one for each column
    settings: dict[str, Any] = named(option, tuple(x for x in words if x not in picks))
    if picks:
        settings["where"] = named("where", tuple(x.removeprefix("where=") for x in picks))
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

    def shown(value: xr.DataArray) -> str:
        return "-" if math.isnan(value) else f"{float(value):.5g}"

    rows: list[tuple[str, ...]] = [("", "estimate", "standard error", "95% from", "to", "unit", "")]
    for name in fit.parameter.values:
        own = fit.sel(parameter=name)
        figures = (shown(own[x]) for x in ("estimate", "standard_error", "lower", "upper"))
        remark = "(see the warnings)" * bool(own.warning.item())
        rows.append((str(name), *figures, own.unit.item(), remark))
    for name, error in fit.data_vars.items():
        if (estimated := str(name).removesuffix("_se")) != name and not error.ndim:
            rows.append(
                (estimated, shown(fit[estimated]), shown(error), "", "", error.attrs["units"], "")
            )
    rises = fit.start_negative_log_likelihood - fit.negative_log_likelihood
    agreeing = int(
        (rises < SAME_OPTIMUM + 2 * (fit.attrs.get("search") == "particle filter")).sum()
    )
    return (
        f"{title(fit)}, fitted to {', '.join(fit.attrs['observations'].split())}\n{aligned(rows)}\n"
        f"Negative log-likelihood {fit.negative_log_likelihood.item():.3f}, AIC "
        f"{fit.aic.item():.2f}. {agreeing} of {fit.sizes['start']} starts reached it, and "
        f"{fit.failed_trials.item()} of {fit.trials.item()} trials failed."
    )
