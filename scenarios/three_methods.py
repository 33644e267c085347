"""Does the answer depend on the family of model?

Perch are SIMULATED as moving cohorts, as an IPM on a mesh, and as individuals, and keep their
cycles in all three. A random food web, which has only biomass, is then asked for its equilibrium
and maximum sustainable yield (MSY), by the calls that serve any other family.
"""

from matplotlib import pyplot

import cohorts
from cohorts.models import FoodWeb, Perch

METHODS = {
    "moving cohorts": cohorts.MovingCohorts(),
    "IPM": cohorts.Mesh(classes=800),
    "individuals": cohorts.Individuals(volume=1e12),  # litres; the extinction density is one fish
}
CYCLES = {"four_year": "Perch: a 4-year cycle", "dwarfs_giants": "Perch: dwarfs and giants"}

figure, (lakes, (nodes, yields)) = pyplot.subplots(2, 2, figsize=(10, 7), layout="constrained")
for (preset, title), ax in zip(CYCLES.items(), lakes, strict=True):
    perch = Perch.preset(preset)
    runs = {name: cohorts.simulate(perch, 100, method=x, seed=1) for name, x in METHODS.items()}
    together = cohorts.compare(runs)
    table = together[["late_mean", "late_cv", "period"]].sel(summary="abundance", drop=True)
    print(title, table.to_pandas(), sep="\n", end="\n\n")

    late = together.abundance.sel(time=slice(76, None))
    for name, style in zip(METHODS, ["-", "--", "."], strict=True):
        ax.plot(late.time, late.sel(model=name), style, label=name)
    ax.set(title=title, xlabel="time (year)", ylabel="fish aged one or more (1/L)", ylim=(0, None))
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)

web = FoodWeb(web_seed=8, n_species=10, n_fish=1)
steady = cohorts.equilibrium(web)
print(f"At equilibrium the web has {steady.living_nodes:.0f} nodes,", end=" ")
print(f"and {steady.fish_biomass:.2f} µgC/L of fish. Stable: {steady.stable.item()}.")
nodes.barh(steady.node, steady.biomass, color="0.5", log=True)
nodes.set(title="A food web at equilibrium", xlabel="biomass (µgC/L)")

points = cohorts.reference_points(web, initial=steady)
msy, f_msy = points.msy.item(), points.f_msy.item()
print(f"Its MSY is {msy:.2f} µgC/L a year, at F = {f_msy:.2f} on adult fish.")
yields.plot(points.harvest_mortality, points.equilibrium_yield, color="0.2")
yields.plot(f_msy, msy, "o", color="C3")
yields.set(title="Its yield, with the MSY marked", xlim=(0, 25), ylim=(0, None))
yields.set(xlabel="fishing mortality F (1/year)", ylabel="yield (µgC/L a year)")
figure.savefig("three_methods.png")
