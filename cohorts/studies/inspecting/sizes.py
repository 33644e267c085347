"""A run's size distribution on bins of our choice, whatever its layout."""

import numpy as np
import xarray as xr

from cohorts.core.state import Floats

_RARE = 1e-9  # of the abundance; so few do not widen the range of sizes


def size_name(run: xr.Dataset) -> str | None:
    """Length, or else the first trait or state. None if the run has no sizes."""
    names = (run.attrs.get("traits") or run.attrs.get("states") or "").split()[:1]
    names = [name for name in names if name not in run.dims]  # which leaves out a category
    return next((name for name in ["length", *names] if name in run.variables), None)


def size_range(run: xr.Dataset, name: str) -> tuple[float, float]:
    """The range of sizes of all but the rarest cohorts, or the limits of a mesh."""
    sizes = run[name]
    if "cohort" in sizes.dims:
        counted = _older(run) > 0 if "birth_year" in run else run.number > _RARE * run.abundance
        sizes = sizes.where(counted)
        return float(sizes.min()), float(sizes.max())
    half = float(np.abs(np.diff(sizes.values.ravel()[:2])).max()) / 2
    return float(sizes.min()) - half, float(sizes.max()) + half


def size_shares(run: xr.Dataset, name: str, bounds: Floats) -> Floats:
    """[time, bin]: shares of those aged one or more. A mesh's class is spread over its width."""
    numbers, sizes = _older(run), run[name]
    if "cohort" in sizes.dims or "time" in sizes.dims:
        numbers, sizes = (x.transpose("time", ...) for x in xr.broadcast(numbers, sizes.fillna(0)))
        pairs = zip(sizes.values, numbers.values, strict=True)
        binned = [
            np.histogram(z.clip(bounds[0], bounds[-1]), bounds, weights=n)[0] for z, n in pairs
        ]
    else:
        numbers = numbers.sum([dim for dim in numbers.dims if dim not in ("time", *sizes.dims)])
        own = np.linspace(*size_range(run, name), sizes.size + 1)
        below = np.pad(numbers.transpose("time", ...).values.cumsum(axis=1), [(0, 0), (1, 0)])
        binned = [np.diff(np.interp(bounds, own, row)) for row in below]
    with np.errstate(invalid="ignore"):  # nobody, no shares
        return np.asarray(binned / np.sum(binned, axis=1, keepdims=True))


def _older(run: xr.Dataset) -> xr.DataArray:
    everyone = "birth_year" not in run or "time_unit" in run.attrs  # if a season is no year
    older = run.number.notnull() if everyone else run.time - run.birth_year >= 1
    return run["number"].where(older, 0)
