"""The default figure of a comparison."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cohorts.plots.axes import COLOURS, label, legend_beside, name_label, panels, plain, time_of
from cohorts.studies.inspecting.compare import SUMMARIES

_SHOWN = ("abundance", "total_biomass", "mean_length")


def draw_overview(both: xr.Dataset, figure: Figure) -> None:
    names = [
        name for name in both.summary.values.tolist() if name in _SHOWN or name not in SUMMARIES
    ]
    sizes = [coord for coord in both.coords.values() if coord.dims == ("size_class",)]
    rows = len(names) + len(sizes)
    axes = panels(figure, rows, (10, 2.3 * rows + 0.6))
    for k, model in enumerate(both.model.values):
        one = both.isel(model=k)
        dashes = ["-", "--", "-", ":"][k % 4]  # or runs that agree would hide each other
        colour = COLOURS[k % len(COLOURS)]
        steps = "seasons" if "time_unit" in both.attrs else "years"
        period = f", {float(one.period):.3g} {steps}" if one.period > 1 else ""
        text = plain(f"{model}: {one.regime.item()}{period}")
        for name, ax in zip(names, axes, strict=False):
            ax.plot(time_of(both), one[name], dashes, color=colour, lw=1.2, label=text)
        for size in sizes:
            shares = one.size_distribution.dropna("time")
            mean = shares.mean("time") if shares.size else np.nan * size
            axes[-1].plot(size, mean, dashes, color=colour, lw=1.2)
            axes[-1].set(xlabel=label(size), ylabel="mean share in these years")
    for name, ax in zip(names, axes, strict=False):
        relative = "relative to its late mean" in both[name].attrs["long_name"]
        ax.set_xlabel(label(time_of(both)))
        ax.set_ylabel(label(both[name]) if relative else name_label(both[name]))
    legend_beside(axes[0])
