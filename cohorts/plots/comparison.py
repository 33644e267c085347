"""The default figure of a comparison."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cohorts.plots.axes import COLOURS, axes_or_new, label, legend_beside, plain

YEARS_SHOWN = 100

_SHOWN = ("abundance", "total_biomass", "mean_length")


def draw_overview(both: xr.Dataset, figure: Figure) -> None:
    names = [name for name in _SHOWN if name in both]
    sizes = [coord for coord in both.coords.values() if coord.dims == ("size_class",)]
    figure.set_size_inches(10, 2.3 * (len(names) + len(sizes)) + 0.6)
    axes = [axes_or_new(ax) for ax in figure.subplots(len(names) + len(sizes), squeeze=False).flat]
    for k, model in enumerate(both.model.values):
        one = both.isel(model=k)
        style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "linewidth": 1.2}
        style["linestyle"] = ["-", "--", "-", ":"][k % 4]  # or runs that agree would hide
        period = f", {float(one.period):.3g} years" if one.period > 1 else ""
        for name, ax in zip(names, axes, strict=False):
            ax.plot(
                both.time, one[name], label=plain(f"{model}: {one.regime.item()}{period}"), **style
            )
        for size in sizes:
            shares = one.size_distribution.dropna("time")
            axes[-1].plot(size, shares.mean("time") if shares.size else np.nan * size, **style)
            axes[-1].set(xlabel=label(size), ylabel="mean share in these years")
    for name, ax in zip(names, axes, strict=False):
        relative = "relative" in both[name].attrs["long_name"]
        ax.set(
            xlabel=label(both.time),
            ylabel=label(both[name], None if relative else name.replace("_", " ")),
        )
    legend_beside(axes[0])
