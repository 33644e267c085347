"""Takashina & Fiksen (2020), against the exact equilibrium."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
import xarray as xr
from phenology import (
    PER_YEAR,
    RATES,
    SEASONS,
    TABLE_2,
    TARGETS,
    Schedules,
    solved,
    without_cannibals,
)
from scipy.signal import find_peaks

from verdicts.rule import (
    YES,
    Check,
    printed,
    side_by_side,
    whether,
)


def gathered(schedules: Schedules, name: str) -> xr.DataArray:
    coords = {"season": SEASONS, "level": list(RATES), "target": TARGETS}
    return xr.DataArray(np.reshape([x[name] for x in schedules.values()], (2, 3, 3)), coords)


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


def checks(found: SimpleNamespace) -> Iterator[Check]:
    literal = [solved(eggs, PER_YEAR) for eggs in (1e4, 1e5)]
    yield from side_by_side(
        check_claims(found.exact[1e4], found.exact[1e5]), check_claims(*literal)
    )
    yield from check_table(found.exact[1e4])
