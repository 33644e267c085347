"""The summaries of an integral projection model's history, and the labels of both."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cohorts.core.results import MEANINGS, by_census, labelled, product_unit, shared, time_axis
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.mesh.vital_rates import accuracy

if TYPE_CHECKING:
    from cohorts.engines.mesh.mesh_year import Year

_CENSUSES_CHECKED = 3
_AT_YEARS_END = ("recruits", "catch_number", "catch_biomass")


def mesh_summaries(year: Year, history: dict[str, Floats]) -> dict[str, Floats]:
    """Abundance, biomass and the like at each census, as plain arrays."""
    classes = year.classes
    number = history["number"][:, : classes.count].reshape(-1, *(1, *classes.shape)[-2:])
    per_head = {trait.name: z for trait, z in zip(classes.traits, classes.sizes, strict=True)}
    per_head |= {name: _on_axes(history[name], 3) for name in year.model._outputs}

    def total(each: Any) -> Floats:
        return np.einsum("tji,tji->t", number, np.array(each, ndmin=3, copy=None))  # type: ignore[no-any-return]

    return _summaries(year, total, per_head, history)


def labelled_history(year: Year, request: Request, history: dict[str, Floats]) -> xr.Dataset:
    classes, unit = year.classes, year.model.number_unit
    times = len(history["number"])
    variables = classes.labelled("number", history["number"], unit, MEANINGS["number"], ("time",))
    for name, declared in year.model._outputs.items():
        values, about = history[name], declared.about or name
        if values.ndim == 1:
            variables[name] = labelled("time", values, declared.unit, about)
        else:
            shape = (times, *classes.shape)
            full = np.broadcast_to(_on_axes(values, len(shape)), shape).reshape(times, -1)
            variables |= classes.labelled(name, full, declared.unit, about, ("time",))
    coords = {"time": time_axis(request.first_year, times - 1, 1), **classes.coords()}
    loss = _check_mesh(year, request.first_year, history["number"])
    summaries = mesh_summaries(year, history)
    return _dataset(year, summaries, variables, coords, layout="mesh", edge_loss=loss)


def labelled_cohorts(year: Year, request: Request, censuses: list[dict[str, Any]]) -> xr.Dataset:
    """For moving cohorts, whose number differs from census to census."""
    trait, unit, table = year.classes.traits[0], year.model.number_unit, ("time", "cohort")
    slots = max(len(census["size"]) for census in censuses)

    def padded(rows: list[Any]) -> Floats:
        values = np.full((len(rows), slots), np.nan)
        for row, own, census in zip(values, rows, censuses, strict=True):
            row[: len(census["size"])] = own
        return values

    variables = {
        "number": shared("number", table, padded([c["numbers"][None] for c in censuses]), unit),
        trait.name: labelled(table, padded([c["size"] for c in censuses]), trait.unit, trait.name),
    }
    for name, declared in year.model._outputs.items():
        rows, by_size = [census[name] for census in censuses], np.ndim(censuses[0][name]) > 0
        dims, values = (table, padded(rows)) if by_size else (table[:1], np.array(rows))
        variables[name] = labelled(dims, values, declared.unit, declared.about or name)
    coords = {
        "time": time_axis(request.first_year, len(censuses) - 1, 1),
        "cohort": labelled("cohort", np.arange(slots), "", "slot in the table, largest first"),
    }
    if stages := year.classes.stages:
        numbers = [[census["numbers"][stage] for stage in stages] for census in censuses]
        variables["stage_number"] = shared("number", ("time", "stage"), numbers, unit)
        coords["stage"] = year.classes.coords()["stage"]
    totals = censuses[0].keys() & {"births", *_AT_YEARS_END}
    history = counted(request, {name: np.array([c[name] for c in censuses]) for name in totals})
    per_head = {name: _on_axes(variable.values, 2) for name, variable in variables.items()}

    def total(each: Any) -> Floats:
        """Cohorts are added in order, so that a longer run's empty slots change no last digit."""
        return np.nancumsum(per_head["number"] * each, axis=1)[:, -1]

    summaries = _summaries(year, total, per_head, history)
    return _dataset(year, summaries, variables, coords, layout="split")


def counted(request: Request, by_step: dict[str, Floats]) -> dict[str, Floats]:
    """Recruits and the catch are moved on to the census that ends their year."""
    return {
        name: by_census(request.initial, name, values[:-1]) if name in _AT_YEARS_END else values
        for name, values in by_step.items()
    }


def _on_axes(values: Floats, count: int) -> Floats:
    """With `count` axes, of which time is still the first."""
    return values.reshape(len(values), *(1,) * (count - values.ndim), *values.shape[1:])


def _summaries(
    year: Year, total: Callable[[Any], Floats], per_head: dict[str, Any], history: dict[str, Floats]
) -> dict[str, Floats]:
    """`total` adds up over the population what each individual has."""
    found = {"abundance": total(1.0)}
    found |= {x: history[x] for x in ("births", "recruits", "catch_number") if x in history}
    if "mass" in per_head:
        found["total_biomass"] = total(per_head["mass"])
        if "catch_biomass" in history:
            found["catch_biomass"] = history["catch_biomass"]
    for name in dict.fromkeys([*(trait.name for trait in year.classes.traits), "length"]):
        if name in per_head:
            with np.errstate(invalid="ignore"):  # nobody, no mean
                found[f"mean_{name}"] = total(per_head[name]) / found["abundance"]
    return found


def _dataset(
    year: Year,
    summaries: dict[str, Floats],
    variables: dict[str, xr.Variable],
    coords: dict[str, xr.Variable],
    **attributes: Any,
) -> xr.Dataset:
    known, labels = coords | variables, {}
    for name, values in summaries.items():
        unit = year.model.number_unit
        if name.startswith("mean_"):
            unit = known[name.removeprefix("mean_")].attrs["units"]
        elif name.endswith("_biomass"):
            unit = product_unit(known["mass"].attrs["units"], unit)
        labels[name] = labelled("time", values, unit, MEANINGS.get(name, name.replace("_", " ", 1)))
    common = {
        "census": "just before breeding; recruits join at age 1",
        "traits": " ".join(trait.name for trait in year.classes.traits),
    }
    return xr.Dataset(labels | variables, coords, common | attributes)


def _check_mesh(year: Year, first_year: int, history: Floats) -> float:
    """Returns the greater share of the individuals, or of their fecundity, that passes the edges.

    It is taken from a few censuses in the run's second half, when the start has been forgotten.
    """
    first, last, gaps = len(history) // 2, len(history) - 1, _CENSUSES_CHECKED - 1
    found: dict[accuracy.Trouble, float] = {}
    for index in sorted({first + (last - first) * k // gaps for k in range(gaps + 1)}):
        year.begin(first_year + index)
        numbers = year.classes.split(history[index])
        routes = year.net_routes(numbers)
        fecundity = year.rate("fecundity", year.population(numbers))
        worths = np.ones(history.shape[1]), year.classes.joined({None: fecundity})
        shares = accuracy.troubles(routes, numbers, *map(year.classes.split, worths))
        found |= {trouble: max(found.get(trouble, 0.0), x) for trouble, x in shares.items()}
    accuracy.warn_of(found, "the population or its fecundity")
    return accuracy.edge_loss(found)
