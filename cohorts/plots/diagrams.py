"""The bifurcation diagram of a continuation."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from cohorts.core.errors import ParameterError
from cohorts.core.results import own_summaries
from cohorts.plots.axes import (
    axes_or_new,
    legend_beside,
    name_label,
    panels,
    require,
    species_title,
)
from cohorts.studies.steady.diagram import name_in

_LINES = {"stable": "-", "unstable": "--", "stability not computed": ":"}
# What the legend adds to the name of a bifurcation curve in two parameters.
_REMARKS = dict(
    zip(_LINES, ["", ", unstable on both sides", ", stability not computed"], strict=True)
)
_MARKERS = {
    "fold": "o",
    "invasion": "s",
    "period doubling": "^",
    "oscillation": "D",
    "branch point": "*",
}
_LETTER_WIDTH = 0.012  # as a share of the axes
_INK = "0.15"
_LABEL_EXTENT = 0.1, 0.05  # as shares of the axes; labels that are nearer are stacked


def branches(curve: xr.Dataset, name: str | None = None, ax: Axes | None = None) -> Axes:
    """A variable over the parameter: stable equilibria solid, unstable ones dashed.

    A cycle has a line for each of its censuses.

    The default is `abundance`, a food web's `total_biomass`, or the second parameter of a curve
    that has two. To lay it over a sweep, pass ax=cohorts.plots.bifurcation(grid, name).
    """
    require(curve, "branches")
    if "varied" not in curve.attrs or "point" not in curve.dims:
        raise ParameterError("branches draws a whole result of cohorts.continuation.")
    first, *second = curve.attrs["varied"].split()
    totals = [x for x in ("abundance", "total_biomass") if x in curve]
    name = name or [*second, *totals, *curve.attrs["environment"].split(), "abundance"][0]
    require(curve, "branches", name)
    if {*curve[name].dims} - {"time"} != {"point"}:
        raise ParameterError(
            f"branches draws one number for each point, and {name} is over {curve[name].dims}. "
            "Select from the rest, as in curve.sel(species=...)."
        )
    is_alone = ax is None
    ax, x = axes_or_new(ax, (8, 4)), curve[first].values
    y = curve[name].transpose("point", ...).values.reshape(len(x), -1)  # a line for each census
    periods = curve[name_in(curve, "period")].values if y.shape[1] > 1 else np.ones(len(x), int)
    kinds = curve[name_in(curve, "bifurcation")].values
    shown = set(ax.get_legend_handles_labels()[1])
    for style, run in itertools.groupby(enumerate(_styles(curve, bool(second))), lambda x: x[1]):
        steps = [k for k, _ in run]
        if style:
            text = kinds[steps[0]] + _REMARKS[style] if second else style
            points, own = slice(steps[0], steps[-1] + 2), slice(periods[steps[0]])
            lines = ax.plot(x[points], y[points, own], _LINES[style], color=_INK, lw=1.4)
            lines[0].set_label(None if text in shown else text)
            shown.add(text)
    special = kinds != ""
    if second:
        special &= kinds != max(set(kinds), key=list(kinds).count)
        special &= curve[name_in(curve, "ending")].values != ""
    heights, y = y, y.max(axis=1)
    done, taken = set[tuple[str, ...]](), np.zeros((0, 2))
    extent = np.array([np.ptp(x), np.ptp(y[np.isfinite(y)]) if np.isfinite(y).any() else 0])
    for k in np.flatnonzero(special & np.isfinite(y)):
        if (place := (kinds[k], f"{x[k]:.4g}", f"{y[k]:.4g}")) not in done:  # two branches have it
            done.add(place)
            marks = [x[k]] * periods[k], heights[k, : periods[k]]
            ax.plot(*marks, _MARKERS[kinds[k]], color=_INK, mfc="white", ms=6, zorder=3)
            if (kinds[k], "in a cycle") in done:  # a cascade would be buried in labels
                continue
            done |= {(kinds[k], "in a cycle")} if heights.shape[1] > 1 else set()
            crowd = (abs(taken - [x[k], y[k]]) <= _LABEL_EXTENT * extent).all(axis=1).sum()
            taken = np.vstack([taken, [x[k], y[k]]])
            right, up = _free_corner(ax, x[k], y[k], len(kinds[k]))
            ax.annotate(
                kinds[k],
                (x[k], y[k]),
                (5 * right, (5 + 10 * crowd) * up),
                textcoords="offset points",
                size="small",
                ha="left" if right > 0 else "right",
                va="bottom" if up > 0 else "top",
            )
    ax.set(xlabel=name_label(curve[first]), ylabel=name_label(curve[name]))
    if isinstance(ax.xaxis.get_major_formatter(), ScalarFormatter):  # long tick labels would touch
        ax.ticklabel_format(axis="x", scilimits=(-3, 6), useMathText=True)
    if shown and is_alone:
        legend_beside(ax)
    elif shown:  # beside the caller's axes there may be another panel
        ax.legend(frameon=False, fontsize="small")
    return ax


def _free_corner(ax: Axes, x: float, y: float, letters: int) -> tuple[int, int]:
    """The signs of the direction from a point in which a label meets the fewest lines."""
    ax.autoscale_view()
    to_shares = (ax.transData + ax.transAxes.inverted()).transform
    paths = [to_shares(np.asarray(x.get_xydata())) for x in ax.lines if x.get_linestyle() != "None"]
    segments = [np.linspace(path[:-1], path[1:], 10).reshape(-1, 2) for path in paths]
    point, room = to_shares((x, y)), np.array([_LETTER_WIDTH * letters, _LABEL_EXTENT[1] * 2])
    drawn = np.vstack([point, *segments])

    def cost(signs: tuple[int, int]) -> tuple[bool, int]:
        far, shares = point + room * signs, (drawn - point) * signs / room
        return bool(abs(far - 0.5).max() > 0.5), int(((shares > 0.1) & (shares < 1)).all(1).sum())

    return min([(1, 1), (1, -1), (-1, 1), (-1, -1)], key=cost)


def _styles(curve: xr.Dataset, two_parameters: bool) -> list[str]:
    """The stability of the step from each point to the next, or empty text between branches."""
    branch, kinds = (curve[name_in(curve, name)].values for name in ("branch", "bifurcation"))
    stable = np.full(len(branch), np.nan)
    if name_in(curve, "stable") in curve:
        stable = curve[name_in(curve, "stable")].values.astype(float)
    # A bifurcation is marginally stable, so a step from one takes the style of its other end.
    ends = np.where((kinds[:-1] != "") & (not two_parameters), stable[1:], stable[:-1])
    styles = np.select([ends == 1, ends == 0], list(_LINES)[:2], list(_LINES)[2])
    return np.where(branch[:-1] == branch[1:], styles, "").tolist()  # type: ignore[no-any-return]


def draw_overview(curve: xr.Dataset, figure: Figure) -> None:
    if len(curve.attrs["varied"].split()) == 2:
        figure.set_size_inches(8, 4.8)
        _move_legend_beside(branches(curve, ax=figure.subplots()))
        return
    species = curve.species.values if "species" in curve.dims else [None]
    totals = (
        [f"{x}_biomass" for x in dict.fromkeys(curve.kind.values)] if "node" in curve.dims else []
    )
    shown = [(x, name) for x in species for name in totals or ["abundance"] if name in curve]
    shown += [(None, name) for name in [*curve.attrs["environment"].split(), *own_summaries(curve)]]
    axes = panels(figure, len(shown), (9, 2.4 * len(shown) + 1.2), share="x")
    for (own, name), ax in zip(shown, axes, strict=True):
        branches(curve if own is None else curve.sel(species=own), name, ax).label_outer()
        species_title(ax, own or "")
        if ax is not figure.axes[0] and (legend := ax.get_legend()):
            legend.remove()
    _move_legend_beside(axes[0])
    figure.align_ylabels()


def _move_legend_beside(ax: Axes) -> None:
    if ax.get_legend():
        legend_beside(ax)
