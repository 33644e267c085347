"""Does the answer depend on the family of model?

Runs the same pike on a mesh, as moving cohorts and as individuals, at two offspring variances.
"""

from matplotlib import pyplot

import cohorts
from cohorts.models import PikeCannibalism

methods = {
    "mesh": cohorts.Mesh(),
    "moving cohorts": cohorts.MovingCohorts(),
    "individuals": cohorts.Individuals(area=1, classes=125),  # about 2,200 fish
}

figure, axes = pyplot.subplots(2, sharex=True, figsize=(9, 5.5), layout="constrained")
for variance, ax in zip([3, 10], axes, strict=True):
    model = PikeCannibalism(offspring_length_variance=variance)
    runs = {name: cohorts.simulate(model, 1000, method=m, seed=1) for name, m in methods.items()}
    both = cohorts.compare(runs)
    print(both[["late_mean", "late_cv", "regime", "period"]].sel(summary="abundance").to_pandas())

    for name, style in zip(methods, ["-", "--", "-"], strict=True):
        ax.plot(
            both.abundance.sel(model=name, time=slice(900, None)).to_series(), style, label=name
        )
    ax.set(title=f"offspring variance {variance} cm²", ylabel="fish", ylim=(0, None))
axes[1].set(xlabel="time (year)")
axes[1].legend(ncols=3, frameon=False)
figure.savefig("pike_three_methods.png")
