"""How do a few perch become giants, while all the others stay dwarfs?

Follows the year class that grows longest through one 9-year cycle, and shows what it eats.
"""

from matplotlib import pyplot

import cohorts
from cohorts.models import Perch

model = Perch.preset("dwarfs_giants")
run = cohorts.simulate(model, years=9, samples_per_year=90)

classes = cohorts.by_birth_year(run)
giants = classes.sel(birth_year=classes.length.max("age").idxmax()).dropna("age")
fish_share = giants.diet.sel(food="perch") / giants.diet.sum("food")

print(f"The giants reach {giants.length.max():.0f} mm.")
print(f"Perch are most of their food from {giants.length[fish_share > 0.5].min():.0f} mm on.")

figure, (above, below) = pyplot.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
cohorts.plots.growth_curves(run, ax=above).label_outer()
below.plot(giants.time, fish_share)
below.set(xlabel="time (year)", ylabel="perch in the giants' diet (share)")
figure.savefig("perch_giants.png")
