"""The censuses of a curve's points as one Dataset. xarray's `concat` takes ten times as long."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from cohorts.core.results import Labelled, restarted


def stacked(censuses: Sequence[xr.Dataset | None]) -> xr.Dataset:
    """Over `point`. What a point lacks is NaN or "", and a shorter cycle is repeated."""
    years = max(x.sizes.get("time", 1) for x in censuses if x is not None)
    found = {k: _repeated(x, years) for k, x in enumerate(censuses) if x is not None}
    labels = {x: own.variables[x] for own in found.values() for x in own.dims if x in own.coords}
    labels.pop("cohort", None)
    if not all(x.variables[dim].equals(labels[dim]) for x in found.values() for dim in labels):
        aligned = xr.align(*found.values(), join="outer", exclude=["cohort"])
        found = dict(zip(found, aligned, strict=True))
    widest = max(found.values(), key=lambda census: census.sizes.get("cohort", 0))
    variables, coords = dict[Hashable, Labelled](), dict[Hashable, Labelled]()
    for name in dict.fromkeys(name for census in found.values() for name in census.variables):
        parts = {k: x.variables[name] for k, x in found.items() if name in x.variables}
        if name not in widest.coords:
            variables[name] = _padded(parts, len(censuses))
        elif name in widest.dims or all(map(widest.variables[name].equals, parts.values())):
            coords[name] = widest.variables[name]
        else:
            coords[name] = _padded(parts, len(censuses))
    everyones = [census.attrs for census in found.values()]
    attrs = {k: v for k, v in widest.attrs.items() if all(x.get(k, v) == v for x in everyones)}
    return xr.Dataset(variables, coords, attrs)


def _padded(parts: Mapping[int, Labelled], points: int) -> Labelled:
    first, shapes = next(iter(parts.values())), {x.shape for x in parts.values()}
    shape = points, *(max(lengths) for lengths in zip(*shapes, strict=True))
    values = np.zeros(shape, np.result_type(*{x.dtype for x in parts.values()}))
    if (len(parts) < points or len(shapes) > 1) and values.dtype.kind != "U":
        values = np.full(shape, np.nan, object if values.dtype == object else float)
    for point, part in parts.items():
        values[point : point + 1][:, *(slice(length) for length in part.shape)] = part.values
    return xr.Variable(("point", *first.dims), values, first.attrs)


def _repeated(cycle: xr.Dataset, years: int) -> xr.Dataset:
    """Over so many years, of which its period is a whole part."""
    starts = range(0, years, cycle.sizes.get("time", years))
    if not (copies := [restarted(cycle, start) for start in starts[1:]]):
        return cycle
    return xr.concat([cycle, *copies], "time", "minimal", "minimal", compat="override")
