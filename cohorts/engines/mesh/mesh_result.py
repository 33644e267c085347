"""Labels the history of an integral projection model, and adds the summaries."""

from __future__ import annotations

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


def labelled_history(year: Year, request: Request, history: dict[str, Floats]) -> xr.Dataset:
    classes, unit = year.classes, year.model.number_unit
    times = len(history["number"])
    variables = classes.labelled("number", history["number"], unit, MEANINGS["number"], ("time",))
    for name, declared in year.model._outputs.items():
        values, about = history[name], declared.about or name
        if values.ndim == 1:
            variables[name] = labelled("time", values, declared.unit, about)
        else:
            axes = (times,) + (1,) * (1 + len(classes.shape) - values.ndim) + values.shape[1:]
            full = np.broadcast_to(values.reshape(axes), (times, *classes.shape)).reshape(times, -1)
            variables |= classes.labelled(name, full, declared.unit, about, ("time",))
    coords = {"time": time_axis(request.first_year, times - 1, 1), **classes.coords()}

    result = _with_summaries(year, variables, coords, history, classes.dims)
    loss = _check_mesh(year, request.first_year, history["number"])
    return result.assign_attrs(layout="mesh", edge_loss=loss)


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
    return _with_summaries(year, variables, coords, history, table[1:]).assign_attrs(layout="split")


def counted(request: Request, by_step: dict[str, Floats]) -> dict[str, Floats]:
    """Recruits and the catch are moved on to the census that ends their year."""
    return {
        name: by_census(request.initial, name, values[:-1]) if name in _AT_YEARS_END else values
        for name, values in by_step.items()
    }


def _with_summaries(
    year: Year,
    variables: dict[str, xr.Variable],
    coords: dict[str, xr.Variable],
    history: dict[str, Floats],
    dims: tuple[str, ...],
) -> xr.Dataset:
    known, unit, traits = coords | variables, year.model.number_unit, year.classes.traits

    def total(each: xr.Variable | float) -> Floats:
        """Cohorts are added in order, so that a longer run's empty slots change no last digit."""
        number = variables["number"]
        if "cohort" in dims:
            return np.asarray(np.nancumsum((number * each).values, axis=1)[:, -1])
        return np.asarray(xr.dot(xr.DataArray(number), xr.DataArray(each), dim=dims))

    abundance = total(1.0)
    summaries = {"abundance": shared("abundance", "time", abundance, unit)}
    for name in ("births", "recruits", "catch_number"):
        if name in history:
            summaries[name] = shared(name, "time", history[name], unit)
    if "mass" in known:
        mass_unit = product_unit(known["mass"].attrs["units"], unit)
        summaries["total_biomass"] = shared(
            "total_biomass", "time", total(known["mass"]), mass_unit
        )
        if (catch := history.get("catch_biomass")) is not None:
            summaries["catch_biomass"] = shared("catch_biomass", "time", catch, mass_unit)
    for name in dict.fromkeys([*(trait.name for trait in traits), "length"]):
        if name in known:
            with np.errstate(invalid="ignore"):  # nobody, no mean
                mean = total(known[name]) / abundance
            about = MEANINGS.get(f"mean_{name}", f"mean {name}")
            summaries[f"mean_{name}"] = labelled("time", mean, known[name].attrs["units"], about)
    attributes = {
        "census": "just before breeding; recruits join at age 1",
        "traits": " ".join(trait.name for trait in traits),
    }
    return xr.Dataset(summaries | variables, coords, attributes)


def _check_mesh(year: Year, first_year: int, history: Floats) -> float:
    """Returns the greater share of the individuals, or of their fecundity, that passes the edges.

    It is taken from a few censuses in the run's second half, when the start has been forgotten.
    """
    late = np.unique(
        np.linspace(len(history) // 2, len(history) - 1, _CENSUSES_CHECKED).astype(int)
    )
    found: dict[accuracy.Trouble, float] = {}
    for index, vector in zip(late.tolist(), history[late], strict=True):
        year.begin(first_year + index)
        numbers = year.classes.split(vector)
        routes = year.net_routes(numbers)
        fecundity = year.rate("fecundity", year.population(numbers))
        for worth in (np.ones(len(vector)), year.classes.joined({None: fecundity})):
            for trouble, share in accuracy.troubles(
                routes, numbers, year.classes.split(worth)
            ).items():
                found[trouble] = max(found.get(trouble, 0.0), share)
    accuracy.warn_of(found, "the population or its fecundity")
    return accuracy.edge_loss(found)
