"""Do pike gain or lose in a lake that warms? It depends on what their eggs need.

The temperatures are made up: 2 °C more in 60 years, with warm and cold years around that trend.
For your own, pass forcing="lake.csv", with the columns year and temperature.
"""

import numpy as np
import xarray as xr
from matplotlib import pyplot

import cohorts
from cohorts.models import PikeMaternal

years = np.arange(2000, 2061)
weather = np.random.default_rng(1).normal(0, 0.5, len(years))
temperature = xr.DataArray(np.linspace(10, 12, len(years)) + weather, {"year": years})

figure, axes = pyplot.subplots(3, sharex=True, figsize=(8, 8), layout="constrained")
for preset in ["interaction", "egg_weight", "constant"]:
    model = PikeMaternal.preset(preset, mesh_size=62, temperature=10)
    settled = cohorts.simulate(model, years=50)  # so that its sizes have forgotten the start
    run = cohorts.simulate(model, years=60, initial=settled, forcing={"temperature": temperature})
    first, last = ((run.abundance[i + 15] / run.abundance[i]) ** (1 / 15) for i in (0, 45))
    print(f"{preset}: growth of {first:.3f} a year in the first 15 years, {last:.3f} in the last")

    axes[1].semilogy(run.calendar_year, run.abundance / run.abundance[0], label=preset)
    axes[2].plot(run.calendar_year, run.mean_length)
axes[0].plot(years, temperature, color="black")
axes[0].set(ylabel="temperature (°C)", title="A made-up lake, and pike without density dependence")
axes[1].set(ylabel="abundance, relative to 2000")
axes[1].legend(title="survival of eggs")
axes[2].set(ylabel="mean length (cm)", xlabel="year")
figure.savefig("pike_warming.png")
