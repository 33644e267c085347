"""The default figure for each layout of result."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from cohorts.core.errors import FileError, ParameterError
from cohorts.core.parameters import whole_number
from cohorts.core.results import swept_dims
from cohorts.io.writing import check_writable, replacing
from cohorts.plots import (
    biomass_models,
    comparison,
    demography,
    diagrams,
    equilibria,
    evolution,
    fisheries,
    fitting,
    food_web,
    life_cycles,
    mesh,
    moving,
    phenology,
    replicates,
    rules,
    sweeps,
)
from cohorts.plots.axes import plain, require, time_of
from cohorts.studies.inspecting.summary import title

# For each value of a result's `layout`, the function that draws it.
_LAYOUTS: dict[str, Callable[[xr.Dataset, Figure], None]] = {
    "cohorts": moving.draw_overview,
    "biomass": biomass_models.draw_overview,
    "mesh": mesh.draw_overview,
    "split": mesh.draw_overview,
    "comparison": comparison.draw_overview,
    "matrix": mesh.draw_overview,
    "replicates": replicates.draw_overview,
    "demography": demography.draw_overview,
    "matrices": life_cycles.draw_matrices,
    "life_table": life_cycles.draw_life_table,
    "transients": life_cycles.draw_transients,
    "ltre": life_cycles.draw_ltre,
    "stochastic_growth": life_cycles.draw_stochastic_growth,
    "extinction_risk": life_cycles.draw_extinction_risk,
    "sweep": sweeps.draw_sweep,
    "equilibrium": equilibria.draw_overview,
    "fit": fitting.draw_overview,
    "branches": diagrams.draw_overview,
    "life_history": demography.draw_life_history,
    "invasion_fitness": evolution.draw_fitness,
    "evolution": evolution.draw_strategies,
    "food_web": food_web.draw_overview,
    "reference_points": fisheries.draw_overview,
    "schedule": phenology.draw_overview,
}
_SINGLE_RUNS = "cohorts", "biomass", "mesh", "split", "matrix", "food_web"
# With any more years than these, the year classes could not be told apart.
_YEARS_SHOWN = {"cohorts": 40, "mesh": 100, "split": 100, "comparison": 100}


def overview(
    result: xr.Dataset,
    *,
    last: int | None = None,
    threshold: float | None = None,
    of: str | None = None,
) -> list[Axes]:
    """The default figure of any result. `last` is the number of years to show, from the end.

    For moving cohorts it has the densities, the environment and the growth curves of the last 40.
    If the model's season is no year, `last` is in its own unit of time. Without it all is shown.

    A `compare` of fished replicates shows the risk that the variable `of` is ever below
    `threshold`. The defaults are `total_biomass`, and half of its value at the start.
    """
    figure = pyplot.figure(layout="constrained")
    try:
        _draw(result, figure, last, threshold, of)
    except BaseException:
        pyplot.close(figure)
        raise
    return figure.axes


def check_figure_path(path: Path) -> None:
    formats = FigureCanvasBase.get_supported_filetypes()
    if path.suffix.lower().lstrip(".") not in formats:
        raise FileError(f"Cannot tell what kind of figure {path} is. End it in .png, .pdf or .svg.")
    check_writable(path)


def save_overview(result: xr.Dataset, path: Path, last: int | None = None) -> None:
    figure = Figure(layout="constrained")  # not pyplot's, which may want a screen
    _draw(result, figure, last)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)


def _draw(
    result: xr.Dataset,
    figure: Figure,
    last: int | None,
    threshold: float | None = None,
    of: str | None = None,
) -> None:
    require(result, "overview")
    layout = result.attrs.get("layout")
    if swept_dims(result) and layout != "branches":
        layout = "sweep"
    elif "multiplier" in result.dims or (
        "stability" in result.attrs and layout in ("cohorts", "food_web", "biomass")
    ):
        layout = "equilibrium"
    if layout not in _LAYOUTS:
        raise ParameterError("overview has no figure for this result, or its attributes are lost.")
    if last is not None and "time" not in result.dims:
        raise ParameterError("This result has no years, so last does not apply. Leave it out.")
    if last is not None:
        last = whole_number("last", last, least=1)
    elif "time_unit" not in result.attrs:
        last = _YEARS_SHOWN.get(layout)
    heading = title(result)
    if last and "time" in result.dims and (time := time_of(result)).ndim == 1:
        first, end = time.values[[0, -1]]
        if end - first > last:
            result = result.isel(time=time.values >= end - last)
            unit = time.attrs.get("units", "year")
            steps = (
                f"({unit})" if time.name == "elapsed" else "years" if unit == "year" else "steps"
            )
            heading += f": the last {last} of {end - first:g} {steps}"
    if layout == "replicates" and rules.compares_harvests(result):
        rules.draw_comparison(result, figure, threshold, of)
    elif threshold is not None or of is not None:
        raise ParameterError("threshold and of are for a compare of fished replicates.")
    else:
        _LAYOUTS[layout](result, figure)
    if layout in _SINGLE_RUNS:
        rules.add_controlled(result, figure)
    figure.suptitle(plain(heading))
