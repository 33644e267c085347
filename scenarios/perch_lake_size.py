"""How large must a lake be for giant perch to appear?

Giants are the last few survivors of a year class, so a small lake has none. In 45 years, fish over
300 mm appear in none of ten lakes of 1e10 L, in three of 1e11 L, and in all of 1e12 L: a cubic
kilometre. The paper's threshold of 1e-12 per litre is one fish in such a lake, and the giants of
this model are that rare.
"""

from matplotlib import pyplot

import cohorts
from cohorts.models import Perch

model = Perch.preset("dwarfs_giants")
powers = range(9, 14)

figure, ax = pyplot.subplots(figsize=(7, 4), layout="constrained")
for power in powers:
    method = cohorts.Individuals(volume=10.0**power, draws_per_season=5)
    lakes = cohorts.sweep(model, {"seed": range(10)}, years=45, method=method)
    longest = lakes.max_length.max("time")
    giants = int((longest > 300).sum())
    print(f"1e{power} L: giants in {giants} of 10 lakes; the longest is {longest.max():.0f} mm")
    ax.semilogx([10.0**power] * 10, longest, "o", color="C0", alpha=0.5)
ax.axhline(300, color="0.5", linestyle=":")
ax.set(xlabel="volume of the lake (L)", ylabel="longest fish in 45 years (mm)")
figure.savefig("perch_lake_size.png")
