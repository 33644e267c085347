"""An IPM's stages and their flows, in small panels beside those of its classes.

They have scales of their own, since one stage may hold more than all the classes together.
"""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cohorts.core.state import Floats
from cohorts.plots.axes import COLOURS, axes_or_new, label, plain

WITH_STAGES = 7.0, 5.4  # inches, for a matrix with its margins

_MOST_NUMBERS = 4  # stages, between which the flows have room to be written out
_MOST_DOTS = 12  # classes, such as sites, which a line should not join
_SHARE = 0.25  # of a panel's room, for the stages


def draw_beside(ax: Axes, values: xr.DataArray | None) -> None:
    """A bar for each stage, if there are any."""
    if values is None:
        return
    (side,) = _make_room(ax, rows=1)
    bars = side.bar([plain(stage) for stage in values.stage.values], values, color=COLOURS[1])
    side.bar_label(bars, fmt="%.3g", fontsize="small")
    side.margins(0.3, 0.15)
    _slant_names(side)


def draw_flows(ax: Axes, rates: xr.DataArray) -> None:
    """A bar for each flow that leaves a stage."""
    names = [plain(name) for name in rates.stage_flow.values]
    bars = ax.barh(range(len(names)), rates, color=COLOURS[1], tick_label=names)
    ax.bar_label(bars, fmt="%.3g", padding=2, fontsize="small")
    ax.set(xlabel=label(rates), xmargin=0.25, ylim=(max(len(names), 3) - 0.4, -0.6))


def draw_margins(ax: Axes, matrix: xr.DataArray, places: Floats) -> None:
    """The stages' rows and columns of a matrix, whose classes are drawn at `places` on `ax`.

    Rows are above it and columns to its right. The corner has the entries from stage to stage.
    """
    count, values = len(places), matrix.transpose("destination", "origin").values
    names = [plain(name) for name in matrix.origin_stage.values[count:]]
    above, corner, right = _make_room(ax, rows=2)
    style = "o" if count <= _MOST_DOTS else "-"
    for (k, name), colour in zip(enumerate(names, count), cycle(COLOURS[1:])):
        if values[k, :count].any():
            above.plot(places, values[k, :count], style, color=colour, label=f"to {name}")
        if values[:count, k].any():
            right.plot(values[:count, k], places, style, color=colour, label=f"from {name}")
    for side in (above, right):  # their scales reach 0
        side.update_datalim([(0, 0)])
        side.autoscale_view()
    above.set(xlim=ax.get_xlim(), xticks=[])
    right.set(ylim=ax.get_ylim(), yticks=[])
    for side in (above, right):
        if side.lines:
            side.legend(frameon=style == "o", fontsize="small", handlelength=1)
        else:
            side.set_axis_off()
    between, ticks = values[count:, count:], range(len(names))
    bounds, darkest = np.arange(len(names) + 1) - 0.5, 2 * abs(between).max() or 1
    corner.pcolormesh(bounds, bounds, abs(between), cmap="Oranges", vmin=0, vmax=darkest)
    corner.set_xticks(ticks, [f"from {name}" for name in names], fontsize="small")
    corner.set_yticks(ticks, [f"to {name}" for name in names], fontsize="small")
    _slant_names(corner)
    for row, column in np.argwhere(between) if len(names) <= _MOST_NUMBERS else ():
        corner.text(column, row, f"{between[row, column]:.2g}", ha="center", va="center", size=8)


def _make_room(ax: Axes, rows: int) -> list[Axes]:
    """New axes in the room that `ax` has: to its right, and with two `rows` above it too."""
    if (cell := ax.get_subplotspec()) is None:  # it was placed by hand
        left, bottom, right, top = ax.get_position().extents
        cell = ax.figure.add_gridspec(left=left, bottom=bottom, right=right, top=top)[0]
    shares = [1 - _SHARE, _SHARE]
    is_spaced = ax.get_figure(root=True).get_layout_engine() is not None  # type: ignore[union-attr]
    gap = None if is_spaced else 0.5
    grid = cell.subgridspec(
        rows, 2, width_ratios=shares, height_ratios=shares[:rows][::-1], wspace=gap, hspace=gap
    )
    *others, own, last = (grid[k] for k in range(2 * rows))
    ax.set_subplotspec(own)
    return [axes_or_new(ax.figure.add_subplot(x)) for x in (*others, last)]


def _slant_names(ax: Axes) -> None:
    for name in names if len(names := ax.get_xticklabels()) > 1 else ():
        name.set(rotation=30, ha="right", rotation_mode="anchor")
