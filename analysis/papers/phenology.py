"""Figures 4, A1 and A2 and Table 2 of Takashina & Fiksen (2020), on the breeding-time game."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from checks import YES, Check, printed, side_by_side, table, whether
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import Paper
from scipy.signal import find_peaks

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


def gathered(schedules: Schedules, name: str) -> xr.DataArray:
    coords = {"season": SEASONS, "level": list(RATES), "target": TARGETS}
    return xr.DataArray(np.reshape([x[name] for x in schedules.values()], (2, 3, 3)), coords)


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


def check_table(schedules: Schedules) -> Iterator[Check]:
    for (season, level), cells in TABLE_2.items():
        for target, (mean, used) in zip(TARGETS, cells, strict=True):
            found, cell = schedules[season, level, target], f"{season}, {level}, {target}"
            yield Check(f"mean date: {cell}", "Table 2", printed(mean), found.mean_date)
            yield Check(f"used fraction: {cell}", "Table 2", printed(used), found.used_fraction)


def check_claims(schedules: Schedules, many_eggs: Schedules) -> Iterator[Check]:
    """Each is put so that the paper's Table 2 bears it out, where the table has a say."""
    mean, used = gathered(schedules, "mean_date"), gathered(schedules, "used_fraction")
    alone = xr.concat(map(without_cannibals, SEASONS), mean.season, join="outer")
    crowded = {"level": "high", "target": "larvae"}
    longer = used.diff("season").squeeze()
    longer.loc[crowded] = np.nan  # the paper's one exception
    eggs = schedules[0.5, "high", "larvae"].eggs
    peaks, _ = find_peaks(np.pad(eggs, 1), prominence=0.01 * eggs.max().item())
    claims = {
        "one laying date without cannibals": ((alone.eggs > 0).sum("laying_date") == 1).all(),
        "cannibalism makes breeding earlier": (mean < alone.mean_date).all(),
        "stronger cannibalism, earlier still": (mean.diff("level") < 0).all(),
        "earlier if eggs are eaten than if larvae are": (
            mean.sel(target="egg") < mean.sel(target="larvae")
        ).all(),
        "cannibalism always spreads the eggs over dates": all(
            (x.eggs > 0).sum() > 1 for x in schedules.values()
        ),
        "stronger cannibalism, fewer dates, at T_p = 0.25": (
            used.sel(season=0.25).diff("level") < 0
        ).all(),
        "a longer season, a smaller used fraction": longer.max() < 0,
        "two peaks at 0.5, high, larvae": len(peaks) == 2,
        "ten times the eggs widen high, larvae": (gathered(many_eggs, "used_fraction") > used)
        .sel(crowded)
        .all(),
    }
    for claim, holds in claims.items():
        yield Check(claim, "Results", YES, whether(holds))


def quick_checks() -> Iterator[Check]:
    return check_table(solved())


def main(paper: Paper) -> None:
    figures = {"figure_4": 1e4, "figure_A1": 1e3, "figure_A2": 1e5}
    exact = {eggs: solved(eggs) for eggs in figures.values()}
    blurred = {eggs: solved(eggs, method="blurred") for eggs in figures.values()}
    for name, eggs in figures.items():
        paper.save(name, panels(exact[eggs]))
        paper.save(f"{name}_blurred", panels(blurred[eggs]))
    (paper.folder / "table_2.md").write_text(table_2(exact[1e4], blurred[1e4]), "utf-8")

    literal = [solved(eggs, PER_YEAR) for eggs in (1e4, 1e5)]
    paper.report(
        "Resolution: a laying date for each day, as the paper's fractions imply.",
        [
            *side_by_side(check_claims(exact[1e4], exact[1e5]), check_claims(*literal)),
            *check_table(exact[1e4]),
        ],
    )


if __name__ == "__main__":
    main(Paper("phenology", __doc__))
