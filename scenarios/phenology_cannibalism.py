"""How much earlier should parents breed when larvae eat younger larvae?

Solves the game from weak to strong cannibalism, and shows which dates are in use.
"""

import numpy as np
import xarray as xr
from matplotlib import colors, pyplot

from cohorts.models import Phenology

rates = np.geomspace(1e-6, 1e-2, 41)
model = Phenology(season_length=0.5)
found = [model.replace(larval_cannibalism_rate=rate).stable_schedule() for rate in rates]
stable = xr.concat(found, xr.DataArray(rates, dims="rate"))

best = model.replace(larval_cannibalism_rate=0).stable_schedule()
days_early = 365 * (best.mean_date - stable.mean_date)
print(f"Breeding is {days_early[0]:.0f} days early at the weakest rate,")
print(f"and {days_early[-1]:.0f} days early at the strongest.")
print(f"Every schedule is stable to {stable.certificate.max():.0e}.")

figure, ax = pyplot.subplots(figsize=(7, 4.5), layout="constrained")
stable.eggs.where(stable.eggs > 0).plot(ax=ax, yscale="log", norm=colors.LogNorm(1), cmap="Blues")
ax.plot(stable.mean_date, rates, color="#D55E00", label="mean date")
ax.axvline(best.mean_date.item(), color="black", linestyle=":", label="best date for hatching")
ax.set(xlabel="laying date (year)", ylabel="larval cannibalism rate (1/year for each larva)")
ax.legend(frameon=False, loc="lower right")
figure.savefig("phenology_cannibalism.png")
