"""The default figure of an equilibrium or a cycle."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from cohorts.plots.axes import COLOURS, axes_or_new, label, plain
from cohorts.plots.biomass_models import draw_levels
from cohorts.plots.categories import category_of, draw_by_category
from cohorts.plots.demography import draw_profile
from cohorts.plots.food_web import biomass, web
from cohorts.plots.stages import draw_beside


def draw_overview(census: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(10, 4.2)
    sizes, circle = map(axes_or_new, figure.subplots(1, 2, width_ratios=[3, 2]))
    if "node" in census.dims:
        figure.set_size_inches(13, 5.5)
        (biomass if "time" in census.dims else web)(census, ax=sizes)
    elif "time" in census.dims:
        _draw_cycle(census, sizes)
    elif census.attrs["layout"] == "biomass":
        draw_levels(census, sizes)
    elif category_of(census) == census.attrs.get("traits", ""):  # a category alone
        draw_profile(sizes, census.number, label(census.number))
    elif category_of(census):
        draw_by_category(census[census.traits.split()[0]], census.number, sizes)
        sizes.set(ylabel=label(census.number))
    elif census.attrs.get("traits") == "":  # stages alone
        draw_profile(sizes, census.stage_number, label(census.stage_number, "number in the stage"))
    else:
        _draw_sizes(census, sizes)
    if census.attrs.get("traits") and "time" not in census.dims:
        draw_beside(sizes, census.get("stage_number"))
    _draw_multipliers(census, circle)


def _draw_cycle(cycle: xr.Dataset, ax: Axes) -> None:
    """Twice round, so that the step from its last year to its first shows too."""
    if cycle.attrs["layout"] == "biomass":  # each variable is drawn as a species is
        total = cycle[cycle.attrs["environment"].split()].to_dataarray("species", "variables").T
        total.attrs = {}
    else:
        name = "abundance" if "abundance" in cycle else "total_biomass"
        total = cycle[name].transpose("time", ...)
    years = np.arange(2 * len(total) + 1)
    ax.set_prop_cycle(color=COLOURS)
    lines = ax.plot(years, total.values[years % len(total)], "o-")
    if "species" in total.dims:
        ax.legend(lines, map(plain, total.species.values), frameon=False)
    if total.min() > 0 and total.max() > 100 * total.min():
        ax.set_yscale("log")
    ax.set(xlabel=label(cycle.time), ylabel=label(total))
    ax.locator_params("x", integer=True)


def _draw_sizes(census: xr.Dataset, sizes: Axes) -> None:
    trait = census[(census.attrs.get("traits") or census.attrs["states"]).split()[0]]
    trait = census.get("length", trait)
    number = census.number.sum([dim for dim in census.number.dims if dim not in trait.dims])
    if "species" in census.dims:
        for k, species in enumerate(census.species.values):
            colour = COLOURS[k % len(COLOURS)]
            sizes.semilogy(trait[k], number[k], "o", color=colour, label=plain(species))
        sizes.legend(frameon=False)
    elif "cohort" in census.dims:
        sizes.semilogy(trait, number, "o", color=COLOURS[0])
    else:
        sizes.plot(trait, number, color=COLOURS[0])
    sizes.set(xlabel=label(trait), ylabel=label(census.number))


def _draw_multipliers(census: xr.Dataset, circle: Axes) -> None:
    if "multiplier" not in census.dims:
        circle.set_axis_off()
        circle.set_title(f"stability {census.attrs['stability']}", fontsize="medium", wrap=True)
        return
    multipliers = (census.multiplier_modulus * np.exp(1j * census.multiplier_angle)).values
    multipliers = np.append(multipliers, multipliers.conj())  # the last may lack its conjugate
    circle.add_patch(Circle((0, 0), 1, fill=False, color="0.6"))
    reach = float(census.spectral_radius) / 2  # or an invader's multiplier would flatten the panel
    circle.update_datalim([(0, -reach), (0, reach)])
    circle.plot(multipliers.real, multipliers.imag, "o", color=COLOURS[0 if census.stable else 1])
    verdict = "stable" if census.stable else "unstable"
    circle.set(aspect=1, xlabel="real part", ylabel="imaginary part")
    circle.set_title(f"multipliers: {verdict} ({float(census.spectral_radius):.5g})")
