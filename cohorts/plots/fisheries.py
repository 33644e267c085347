"""Yield curves, with their reference points."""

import math
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cohorts.plots.axes import COLOURS, label, panels, plain
from cohorts.studies.inspecting.regroup import each_species

_POINTS = {"f_msy": "$F_{MSY}$", "f_max": "$F_{max}$", "f_01": "$F_{0.1}$"}
_POINTS |= {"f_spr": "$F_{SPR}$", "f_crash": "$F_{crash}$"}
_BY_FLEET = {"equilibrium_yield": "yield_by_fleet"}
_BY_FLEET |= {"yield_per_recruit": "yield_per_recruit_by_fleet"}
# In points, for labels that would lie on a rising curve, or on that of F0.1.
_OFFSETS = {("yield_per_recruit", "f_01"): (4, -13), ("spawning_potential", "f_spr"): (-24, -12)}
# Each curve, its name on the axis, and the points that are marked on it.
_PANELS = [
    ("equilibrium_yield", "", ["f_msy", "f_crash"]),
    ("stock", "stock", ["f_msy", "f_crash"]),
    ("yield_per_recruit", "yield per recruit", ["f_01", "f_max"]),
    ("spawning_potential", "spawning potential ratio", ["f_01", "f_msy", "f_spr", "f_crash"]),
]


def draw_overview(points: xr.Dataset, figure: Figure) -> None:
    shown = [x for x in _PANELS if x[0] in points and points[x[0]].notnull().any()]
    axes = panels(figure, len(shown), (9, 0.6 + 3 * math.ceil(len(shown) / 2)), across=2)
    # The axis goes well past a peak, and only a little past a collapse.
    ends = [(1.2 if x == "f_crash" else 4) * points[x].max() for x in _POINTS if x in points]
    for ax, (name, title, marked) in zip(axes, shown, strict=True):
        for colour, (species, own) in zip(cycle(COLOURS), each_species(points).items()):
            if own[name].any():  # a food web may lack some of its fish
                _curve(ax, own, name, marked, colour, species)
        if (by_fleet := _BY_FLEET.get(name)) in points and points.sizes["fleet"] > 1:
            _fleets(ax, points[by_fleet])
        ax.set(xlabel=label(points.harvest_mortality), ylabel=label(points[name], title))
        ax.set_xlim(0, np.fmin(np.fmax.reduce(ends), points.harvest_mortality.max()))
        ax.set_ylim(0, 1.15 * points[name].max().item())
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)


def _fleets(ax: Axes, yields: xr.DataArray) -> None:
    """What each fleet lands, of all species together."""
    yields = yields.sum("species", min_count=1) if "species" in yields.dims else yields
    for colour, fleet in zip(cycle(reversed(COLOURS[1:5])), yields.fleet.values):
        own = yields.sel(fleet=fleet)
        ax.plot(own.harvest_mortality, own, color=colour, linewidth=1, label=plain(fleet))


def _curve(
    ax: Axes, points: xr.Dataset, name: str, marked: list[str], colour: str, species: str
) -> None:
    f, values = points.harvest_mortality.values, points[name].values
    stable = points.stable.values if "stable" in points else np.ones(len(f), dtype=bool)
    whole = "all fleets" * (points.sizes.get("fleet", 0) > 1)
    if not stable.all():
        ax.plot(f, values, "--", color=colour, label="" if species else "unstable")
    ax.plot(f, np.where(stable, values, np.nan), color=colour, label=plain(species) or whole)
    for point in marked:
        if point in points and np.isfinite(at := points[point].item()):
            spot = at, np.interp(at, f, values)
            ax.plot(*spot, "o", color=colour)
            offset = _OFFSETS.get((name, point), (4, 6))
            ax.annotate(_POINTS[point], spot, xytext=offset, textcoords="offset points")
