"""What a rule sees of the past, and what it inherits from the result that a run goes on from."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import suggestion, warn
from cohorts.core.model import Model, spec
from cohorts.core.state import Floats

# The attribute in which a continued run keeps the censuses before its own, for the next to go on.
EARLIER = "earlier_censuses"
_SUMMARY_DIMS = {"time", "species", "fleet", "stage", "node"}


class Past:
    """One run's summaries and parameters, as arrays that end at this census."""

    def __init__(self, arrays: Mapping[str, Floats], place: int, censuses: int) -> None:
        self._arrays, self._known = arrays, (place, slice(censuses))

    def __getattr__(self, name: str) -> Floats:
        arrays = vars(self).get("_arrays", {})
        if name not in arrays:
            raise AttributeError(f"The past has no {name!r}. {suggestion(name, arrays)}")
        return arrays[name][self._known]  # type: ignore[no-any-return]

    __getitem__ = __getattr__


def summaries_in(run: xr.Dataset) -> list[str]:
    """The variables over time that do not depend on how the population is cut into cohorts."""
    return [
        str(name)
        for name, x in run.data_vars.variables.items()
        if x.dims[:1] == ("time",) and _SUMMARY_DIMS.issuperset(x.dims) and x.dtype.kind == "f"
    ]


def earlier_censuses(initial: xr.Dataset, year: int, model: Model) -> dict[str, Floats]:
    """The summaries and the parameters at each census before that of `year`, as far back as known.

    A parameter is left out if it always had the model's value.
    """
    found: dict[str, Floats] = {}
    if "time" in initial.dims:
        count, rows = 0, {time: row for row, time in enumerate(initial.time.values.tolist())}
        while year - count - 1 in rows:
            count += 1
        run = initial.isel(time=[rows[time] for time in range(year - count, year)])
        had = parameters_of(initial, model)
        own = _numbers(model, model.parameters)
        forced = [x for x in run.attrs.get("forced", "").split() if x in run]
        found = {name: np.full(count, x) for name, x in had.items() if x != own.get(name)}
        found |= {name: run[name].values for name in [*summaries_in(run), *forced]}
        until, older = json.loads(initial.attrs.get(EARLIER, "[null, {}]"))
        if until == year - count and older:
            found = _joined({name: np.array(x) for name, x in older.items()}, found, had)
        found |= {
            x: _by_fleet(found[x], run[x], model)
            for x in run
            if "fleet" in run[x].dims and x in found
        }
    if (first := year - length_of(found)) > 0:
        warn(
            f"initial has no censuses before time {first}, so the rule's past begins there. A rule "
            "that looks further back will not decide as in an unbroken run. Pass the whole run, or "
            "run.sel(time=slice(None, year)) to go on from an earlier year."
        )
    return found


def parameters_of(result: object, model: Model) -> dict[str, float]:
    """The constant values that an earlier result had, also as one point of a sweep or a branch."""
    if not isinstance(result, xr.Dataset):
        return {}
    values = json.loads(result.attrs.get("parameters", "{}"))
    varied = [*result.attrs.get("swept", "").split(), *result.attrs.get("varied", "").split()]
    points = {x: result[x].item() for x in varied if x in result.variables and not result[x].ndim}
    return _numbers(model, values | points)


def _by_fleet(values: Floats, like: xr.DataArray, model: Model) -> Floats:
    """In the order of this model's fleets. One that is new has taken nothing."""
    labelled = xr.DataArray(values, {"fleet": like.fleet.values}, like.dims)
    return labelled.reindex(fleet=list(spec(model).fleets), fill_value=0.0).values


def as_attribute(past: Mapping[str, Floats], until: int) -> str:
    return json.dumps([until, {name: x.tolist() for name, x in past.items()}])


def length_of(past: Mapping[str, Floats]) -> int:
    return max(map(len, past.values()), default=0)


def _numbers(model: Model, parameters: Mapping[str, Any]) -> dict[str, float]:
    """A harvest of None takes nothing."""
    numbers = {name: float(x) for name, x in parameters.items() if type(x) in (int, float)}
    return dict.fromkeys(spec(model).harvest_kinds, 0.0) | numbers


def _joined(
    older: dict[str, Floats], newer: dict[str, Floats], constants: dict[str, float]
) -> dict[str, Floats]:
    def part(past: dict[str, Floats], name: str, like: Floats) -> Floats:
        missing = np.full((length_of(past), *like.shape[1:]), constants.get(name, np.nan))
        return past[name] if name in past and past[name].shape == missing.shape else missing

    both = (older | newer).items()
    return {name: np.concatenate([part(older, name, x), part(newer, name, x)]) for name, x in both}
