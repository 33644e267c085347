"""What is pike's maximum sustainable yield, with and without cannibalism?

Cannibals keep the stock small, and MSY is a sixth of what it is without them. That stock is hard
to overfish, since each cannibal caught spares many young: its yield peaks only at F = 2, against
0.26, and it then still has three quarters of its unfished biomass, against a third.
"""

from matplotlib import pyplot

import cohorts
from cohorts.models import PikeCannibalism


class WeighedPike(PikeCannibalism):
    @cohorts.output(unit="kg")
    def mass(self, length):
        return 8e-6 * length**3  # a round figure, 1 kg at 50 cm: put in your own lake's


cannibals = WeighedPike(mesh_size=125, harvest_min_size=30)
lakes = {"cannibalism": cannibals, "none": cannibals.replace(cannibalism_intensity=0)}

figure, (yields, stocks) = pyplot.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for name, model in lakes.items():
    points = cohorts.reference_points(model)
    print(
        f"{name}: MSY is {points.msy:.0f} kg a year at F = {points.f_msy:.2f}, "
        f"from a stock of {points.biomass_msy:.0f} kg; unfished, it is {points.stock[0]:.0f} kg"
    )
    (line,) = yields.plot(points.harvest_mortality, points.equilibrium_yield, label=name)
    yields.plot(points.f_msy, points.msy, "o", color=line.get_color())
    stocks.plot(points.harvest_mortality, points.stock)
for ax, label in [(yields, "yield (kg a year)"), (stocks, "stock (kg)")]:
    ax.set(xlabel="fishing mortality F (1/year)", ylabel=label, xlim=(0, 3), ylim=0)
yields.legend(frameon=False)
figure.savefig("pike_msy.png")
