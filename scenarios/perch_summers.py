"""What does a run of cold summers, or of warm ones, do to perch?

Three degrees either way ends the steady state. Cold summers bring a three-year cycle with smaller
yearlings, and warm ones a two-year cycle with larger yearlings. Mean biomass hardly changes.

The water's temperature drives feeding and upkeep day by day. The temperatures here are made up, and
so are the two Q10s. For your own lake, use
cohorts.read_series("lake.csv", "temperature", season=("05-01", "07-30")).
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

import cohorts
from cohorts.models import Perch


class WarmingPerch(Perch):
    temperature: float = cohorts.parameter(18, unit="°C", about="at 18 the rates are the paper's")

    def faster(self, q10):
        return q10 ** ((self.temperature - 18) / 10)

    def plankton_attack(self, irreversible_mass):
        return self.faster(1.8) * super().plankton_attack(irreversible_mass)

    def digestion_time(self, irreversible_mass):
        return super().digestion_time(irreversible_mass) / self.faster(1.8)

    def maintenance(self, mass):
        return self.faster(2.3) * super().maintenance(mass)


years, season = 60, np.linspace(0, 1 - 1e-7, 91)  # the last label is the season's last moment
weather = np.random.default_rng(1).normal(0, 1, (years, len(season)))
water = pd.Series(
    (18 + 6 * (season - 0.5) + weather).ravel(), np.add.outer(range(years), season).ravel()
)

model = WarmingPerch.preset("fixed_point")
figure, axes = pyplot.subplots(3, figsize=(8, 7), sharex=True, layout="constrained")
for summers, warmer in {"cold": -3, "usual": 0, "warm": 3}.items():
    forcing = {"temperature": water + warmer * (water.index >= 20)}
    run = cohorts.simulate(model, years, forcing=forcing, samples_per_year=10)
    censuses = run.sel(time=run.time % 1 == 0)
    yearlings = cohorts.by_birth_year(censuses).length.sel(age=1)
    late, length = censuses.sel(time=slice(40, None)), yearlings.sel(birth_year=slice(40, None))
    print(
        f"{summers} summers: {1e3 * late.total_biomass.mean():.2f} mg of perch a litre, "
        f"{1e6 * late.recruits.mean():.2f} recruits per 1,000 m3, of {length.mean():.0f} mm"
    )
    axes[0].plot(run.time, run.temperature, linewidth=0.7, label=summers)
    axes[1].plot(yearlings.time, yearlings)
    axes[2].plot(censuses.time, 1e3 * censuses.total_biomass)
for ax, label in zip(axes, ["water (°C)", "length at age 1 (mm)", "biomass (mg/L)"], strict=True):
    ax.set_ylabel(label)
axes[0].set_yticks([10, 15, 20, 25])
axes[2].set(xlabel="year", xlim=(0, years))
figure.legend(loc="outside upper center", ncols=3, frameon=False)
figure.align_ylabels()
figure.savefig("perch_summers.png")
