"""Plots of a food web: its biomass through time, and who eats whom."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cohorts.core.errors import ParameterError
from cohorts.plots.axes import COLOURS, axes_or_new, label, legend_beside, plain, require, time_of

_COLOURS = {"autotroph": COLOURS[2], "invertebrate": COLOURS[3], "fish": COLOURS[0]}
_NAMED_UP_TO = 60  # nodes; any more and the names would hide the web
_LONGEST_NAME = 22


def biomass(run: xr.Dataset, by: str = "kind", ax: Axes | None = None) -> Axes:
    """Biomass through time, summed by "kind", "species", "stage" or "node". A line ends at 0."""
    _require_one_web(run, "biomass", ("time", "node"))
    if by not in ("kind", "species", "stage", "node"):
        raise ParameterError(f"by must be 'kind', 'species', 'stage' or 'node', not {by!r}.")
    ax = axes_or_new(ax)
    groups = run[by].values
    names = [
        name for name in (_COLOURS if by == "kind" else dict.fromkeys(groups)) if name in groups
    ]
    for number, name in enumerate(names):
        total = run.biomass.isel(node=groups == name).sum("node")
        lap, colour = divmod(number, len(COLOURS))
        ax.plot(
            time_of(run),
            total.where(total > 0),
            color=_COLOURS[name] if by == "kind" else COLOURS[colour],
            linestyle=("-", "--", ":")[lap % 3],
            linewidth=1.2,
            label=plain(f"stage {name}" if by == "stage" else name),
        )
    if (run.biomass > 0).any():
        ax.set_yscale("log")
    ax.set(xlabel=label(time_of(run)), ylabel=label(run.biomass))
    if run.time.size > 1:
        ax.set_xlim(*time_of(run).values[[0, -1]])
    if len(names) <= 2 * len(COLOURS):
        legend_beside(ax)
    return ax


def web(run: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The nodes by trophic position, and their links, at the result's last time.

    A larger dot has more biomass, and a hollow one has none. Self-links are not drawn.
    """
    require(run, "web", "biomass")
    end = run.isel(time=-1) if "time" in run.dims else run
    _require_one_web(end, "web", ("node",))
    ax = axes_or_new(ax)
    mass, height = end.biomass.values, end.trophic_position.values
    alive = mass > 0
    points = np.column_stack([_across(height), height])
    consumer, resource = np.nonzero(
        end.eats.sel(consumer=end.node.values, resource=end.node.values).values
    )
    active = alive[consumer] & alive[resource]
    for links, colour in [(~active, "0.9"), (active, "0.45")]:
        lines = np.stack([points[consumer[links]], points[resource[links]]], axis=1)
        opacity = min(1, (100 / max(len(lines), 1)) ** 0.5)
        ax.add_collection(
            LineCollection(list(lines), colors=colour, lw=0.6, alpha=opacity, zorder=1)
        )
    area = 20 + 25 * np.log10(1 + mass / (1e-4 * mass.max() or 1))
    for kind, colour in _COLOURS.items():
        own = end.kind.values == kind
        if own.any():
            fill = np.where(alive[own], colour, "white").tolist()
            ax.scatter(points[own, 0], height[own], area[own], facecolors=fill, edgecolors=colour)
            ax.plot([], [], "o", color=colour, label=kind)
    ax.plot([], [], "o", color="0.4", markerfacecolor="white", label="extinct or absent")
    if len(points) <= _NAMED_UP_TO:
        for name, point, living in zip(end.node.values, points, alive, strict=True):
            ax.annotate(
                plain(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"),
                tuple(point),
                (2, -6),
                textcoords="offset points",
                rotation=-50,
                rotation_mode="anchor",
                va="center",
                fontsize=6,
                color="0.1" if living else "0.55",
                in_layout=False,
            )
    span = max(np.ptp(height), 1)
    ax.set(xlim=(0, 1.04), ylim=(1 - 0.24 * span, height.max() + 0.05 * span), xticks=[])
    ax.set_yticks([tick for tick in ax.get_yticks() if 1 <= tick <= ax.get_ylim()[1]])
    ax.set_ylabel(label(end.trophic_position))
    ax.spines["bottom"].set_visible(False)
    legend_beside(ax)
    return ax


def draw_overview(run: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(10, 8.5)
    above, below = figure.subplots(2, height_ratios=[1, 2.2])
    biomass(run, ax=above)
    web(run, ax=below)


def _across(height: np.ndarray) -> np.ndarray:
    """Horizontal positions from 0 to 1, evenly spaced among nodes of about the same height."""
    order, across = np.argsort(height), np.zeros(len(height))
    gaps = np.flatnonzero(np.diff(height[order]) > max(np.ptp(height), 1) / 16)
    for level, nodes in enumerate(np.split(order, gaps + 1)):
        shift = 0.35 if level % 2 else 0.65  # or the links of single nodes would all be in line
        across[np.sort(nodes)] = (np.arange(len(nodes)) + shift) / len(nodes)
    return across


def _require_one_web(run: xr.Dataset, plot: str, dims: tuple[str, ...]) -> None:
    require(run, plot, "biomass", "kind", "eats", "trophic_position")
    if set(run.biomass.dims) != set(dims):
        raise ParameterError(
            f"{plot} draws the biomass of one run over {' and '.join(dims)}, but this is over "
            f"{', '.join(map(str, run.biomass.dims))}. Choose with .sel(...)."
        )
