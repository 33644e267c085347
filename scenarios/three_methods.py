"""Does the answer depend on the family of model?

Runs pike, an IPM, and perch, a cohort model, each as moving cohorts, on a mesh and as individuals.

For pike, mesh and moving cohorts agree to 2e-5 in the mean. So does the mean of 2,200 individuals,
to 0.5%. But they fluctuate with a CV of 0.12 where the others are steady, and of 0.37 against 0.33
where they cycle. Fluctuation in a small lake is no proof of instability. Perch keeps its 4-year and
9-year cycles by all three methods, on 800 classes and in a lake of 1e12 L.
"""

from matplotlib import pyplot

import cohorts
from cohorts import Individuals, Mesh, MovingCohorts
from cohorts.models import Perch, PikeCannibalism

pike = {
    "moving cohorts": MovingCohorts(),
    "mesh": Mesh(),
    "individuals": Individuals(area=1, classes=125),  # about 2,200 fish
}
perch = {
    "moving cohorts": MovingCohorts(),
    "mesh": Mesh(classes=800),
    "individuals": Individuals(volume=1e12),  # litres, in which the extinction density is one fish
}
cases = {  # the model, its methods, the years to run and the years to draw
    "pike, offspring variance 3 cm²": (
        PikeCannibalism(offspring_length_variance=3),
        pike,
        1000,
        100,
    ),
    "pike, offspring variance 10 cm²": (
        PikeCannibalism(offspring_length_variance=10),
        pike,
        1000,
        100,
    ),
    "perch, 4-year cycle": (Perch.preset("four_year"), perch, 100, 24),
    "perch, dwarfs and giants": (Perch.preset("dwarfs_giants"), perch, 100, 24),
}

figure, axes = pyplot.subplots(2, 2, figsize=(10, 6), layout="constrained")
for (title, (model, methods, years, drawn)), ax in zip(cases.items(), axes.flat, strict=True):
    runs = {name: cohorts.simulate(model, years, method=m, seed=1) for name, m in methods.items()}
    both = cohorts.compare(runs)
    table = both[["late_mean", "late_cv", "regime", "period"]].sel(summary="abundance", drop=True)
    print(title, table.to_pandas(), sep="\n")

    late = both.abundance.sel(time=slice(years - drawn, None))
    for name, style in zip(methods, ["-", "--", ".-"], strict=True):
        ax.plot(late.time, late.sel(model=name), style, label=name, lw=0.5 if "." in style else 2)
    unit = "fish" if methods is pike else "fish per litre"
    ax.set(title=title, xlabel="time (year)", ylabel=unit, ylim=(0, None))
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
figure.savefig("three_methods.png")
