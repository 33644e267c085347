"""Figures 4, A1 and A2 and Table 2 of Takashina & Fiksen (2020), on the breeding-time game."""

import itertools
from types import SimpleNamespace

import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import Paper, arguments, table

from cohorts.models import Phenology

SEASONS, TARGETS = [0.25, 0.5], ["egg", "larvae", "both"]
RATES = {"low": 1e-4, "intermediate": 1e-3, "high": 1e-2}
PER_DAY, PER_YEAR = 365, 1  # our reading of the rate of egg cannibalism, and the printed one

# The mean laying date and the used fraction, for each target in turn.
TABLE_2 = {
    (0.25, "low"): [("0.141", "0.659"), ("0.171", "0.868"), ("0.139", "0.648")],
    (0.25, "intermediate"): [("0.120", "0.473"), ("0.142", "0.714"), ("0.118", "0.462")],
    (0.25, "high"): [("0.0743", "0.407"), ("0.114", "0.462"), ("0.069", "0.396")],
    (0.5, "low"): [("0.0324", "0.396"), ("0.106", "0.615"), ("0.030", "0.390")],
    (0.5, "intermediate"): [("-0.00", "0.258"), ("0.0412", "0.462"), ("-0.002", "0.253")],
    (0.5, "high"): [("-0.008", "0.214"), ("0.0364", "0.709"), ("-0.009", "0.209")],
}

Schedules = dict[tuple[float, str, str], xr.Dataset]


def solved(eggs: float = 1e4, unit: float = PER_DAY, method: str = "exact") -> Schedules:
    return {
        (season, level, target): Phenology(
            total_eggs=eggs,
            season_length=season,
            egg_cannibalism_rate=0 if target == "larvae" else unit * RATES[level],
            larval_cannibalism_rate=0 if target == "egg" else RATES[level],
        ).stable_schedule(method)
        for season, level, target in itertools.product(SEASONS, RATES, TARGETS)
    }


def without_cannibals(season: float) -> xr.Dataset:
    return Phenology(season_length=season, larval_cannibalism_rate=0).stable_schedule()


def panels(schedules: Schedules) -> Figure:
    figure, axes = pyplot.subplots(4, 3, sharex="row", figsize=(11, 9), height_ratios=[3, 2] * 2)
    for (row, season), (column, level) in itertools.product(enumerate(SEASONS), enumerate(RATES)):
        above, below = axes[2 * row : 2 * row + 2, column]
        for target, style in zip(TARGETS, ["-", "-", "--"], strict=True):
            found = schedules[season, level, target]
            above.plot(found.laying_date, found.eggs / found.eggs.max(), style, label=target)
            below.plot(found.laying_date, found.fitness, style)
        above.fill_between(
            found.laying_date, found.hatching_success, color="0.88", label="hatching success"
        )
        above.plot(
            without_cannibals(season).mean_date, 0, "k*", ms=9, label="best date without cannibals"
        )
        above.set_title(f"T_p = {season}, {level} cannibalism")
        below.set(xlabel="laying date (year)", ylim=0)
    for ax, label in zip(axes[:, 0], ["eggs, relative to their peak", "fitness"] * 2, strict=True):
        ax.set_ylabel(label)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def table_2(exact: Schedules, blurred: Schedules) -> str:
    rows = []
    for (season, level), cells in TABLE_2.items():
        for target, published in zip(TARGETS, cells, strict=True):
            found = (schedules[season, level, target] for schedules in (exact, blurred))
            ours = (f"{x.mean_date:.3f}, {x.used_fraction:.3f}" for x in found)
            rows.append([season, level, target, ", ".join(published), *ours])
    return table(["T_p", "cannibalism", "eaten", "published", "exact", "blurred"], rows)


def redraw(paper: Paper) -> SimpleNamespace:
    figures = {"figure_4": 1e4, "figure_A1": 1e3, "figure_A2": 1e5}
    exact = {eggs: solved(eggs) for eggs in figures.values()}
    blurred = {eggs: solved(eggs, method="blurred") for eggs in figures.values()}
    for name, eggs in figures.items():
        paper.save(name, panels(exact[eggs]))
        paper.save(f"{name}_blurred", panels(blurred[eggs]))
    (paper.folder / "table_2.md").write_text(table_2(exact[1e4], blurred[1e4]), "utf-8")
    resolution = "A laying date for each day, as the paper's fractions imply."
    return SimpleNamespace(resolution=resolution, exact=exact)


if __name__ == "__main__":
    redraw(Paper("phenology", arguments(__doc__).parse_args()))
