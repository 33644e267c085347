"""The summaries of an integral projection model's history, and the labels of both."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cohorts.core.results import MEANINGS, YIELDING, labelled, product_unit, shared, time_axis
from cohorts.core.run import Request
from cohorts.core.state import Cohorts, Floats, State
from cohorts.engines.fishing import OF_A_QUOTA
from cohorts.engines.mesh import catch
from cohorts.engines.mesh.vital_rates import accuracy

if TYPE_CHECKING:
    from cohorts.engines.mesh.mesh_year import Year

_CENSUSES_CHECKED = 3


def mesh_summaries(year: Year, history: dict[str, Floats]) -> dict[str, Floats]:
    """Abundance, biomass and the like at each census, as plain arrays."""
    classes = year.classes
    number = history["number"][:, : math.prod(classes.shape)]
    number = number.reshape(-1, *(1, *classes.shape)[-2:])
    sizes = zip(classes.names, classes.sizes, strict=True)
    per_head = {name: values for name, values in sizes if values.dtype.kind != "U"}
    per_head |= {name: _on_axes(history[name], 3) for name in year.model._outputs}

    def total(each: Any) -> Floats:
        return np.einsum("tji,tji->t", number, np.array(each, ndmin=3, copy=None))  # type: ignore[no-any-return]

    return _summaries(year, total, per_head, history)


def labelled_history(year: Year, request: Request, history: dict[str, Floats]) -> xr.Dataset:
    classes, unit = year.classes, year.model.number_unit
    times = len(history["number"])
    name = "number" if classes.traits else "stage_number"
    variables = classes.labelled(name, history["number"], unit, MEANINGS["number"], ("time",))
    for name, declared in year.model._outputs.items():
        values, about = history[name], declared.about or name
        if values.ndim == 1:
            variables[name] = labelled("time", values, declared.unit, about)
        else:
            shape = (times, *classes.shape)
            full = np.broadcast_to(_on_axes(values, len(shape)), shape).reshape(times, -1)
            variables |= classes.labelled(name, full, declared.unit, about, ("time",))
    if _has(year, history, name := "catch_by_size" if classes.traits else "catch_by_stage"):
        caught = history[name].reshape(times, -1)
        caught[0] = _first_catch(year, request)
        variables |= classes.labelled(name, caught, unit, YIELDING[name], ("time",))
    catch.warn_of_shortfall(request, history)
    coords = {"time": time_axis(request.first_year, times - 1, 1), **classes.coords()}
    summaries = mesh_summaries(year, history)
    if not classes.traits:
        return _dataset(
            year, summaries, variables, coords, layout="mesh", census="as in the matrices"
        )
    loss = _check_mesh(year, request.first_year, history["number"])
    return _dataset(year, summaries, variables, coords, layout="mesh", edge_loss=loss)


def labelled_cohorts(year: Year, request: Request, censuses: list[dict[str, Any]]) -> xr.Dataset:
    """For moving cohorts, whose number differs from census to census."""
    trait, unit, table = year.classes.traits[0], year.model.number_unit, ("time", "cohort")
    catches = _catches(year, request, censuses)
    slots = max(
        len(row) for row in [*(c["size"] for c in censuses), *catches.get("catch_by_size", ())]
    )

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
    totals = {"births", *catch.AT_YEARS_END, *OF_A_QUOTA, catch.SHORTFALL}
    totals &= censuses[0].keys() - year.model._outputs.keys()
    by_step = {name: np.array([census[name] for census in censuses]) for name in totals}
    history = catch.counted(year.model, request, by_step)
    catch.warn_of_shortfall(request, history)
    per_head = {name: _on_axes(variable.values, 2) for name, variable in variables.items()}

    def total(each: Any) -> Floats:
        """Cohorts are added in order, so that a longer run's empty slots change no last digit."""
        return np.nancumsum(per_head["number"] * each, axis=1)[:, -1]

    summaries = _summaries(year, total, per_head, history)
    for name, rows in catch.without_yielded(year.model, catches).items():
        values = np.array([np.append(row, np.full(slots - len(row), np.nan)) for row in rows])
        variables[name] = shared(name, table, values, trait.unit if name == "catch_size" else unit)
    return _dataset(year, summaries, variables, coords, layout="split")


def _catches(year: Year, request: Request, censuses: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """For moving cohorts: the numbers landed in the year before each census, and their sizes."""
    if not _has(year, censuses[0], "catch_by_size"):
        return {}
    earlier, name = _earlier_catch(year, request), year.classes.traits[0].name
    number, size = (earlier.number, earlier.columns[name]) if earlier else ([], [])
    return {
        "catch_by_size": [number, *(census["catch_by_size"] for census in censuses[:-1])],
        "catch_size": [size, *(census["size"] for census in censuses[:-1])],
    }


def _first_catch(year: Year, request: Request) -> Any:
    """On a mesh or in stages. It is NaN unless the run goes on from a result that has it."""
    classes, census = year.classes, request.initial
    if not classes.traits and isinstance(census, xr.Dataset) and "catch_by_stage" in census:
        return census.catch_by_stage.sel(stage=classes.stages).values
    if not (classes.traits and (earlier := _earlier_catch(year, request))):
        return np.nan
    inside = {t.name: np.clip(earlier.columns[t.name], t.lower, t.upper) for t in classes.traits}
    return classes.counted(earlier.replace(**inside)).ravel()


def _earlier_catch(year: Year, request: Request) -> Cohorts | None:
    """That of the result which this run goes on from, whatever its method and classes."""
    census, names = request.initial, year.classes.names
    if isinstance(census, State) or "catch_by_size" not in census:
        return None
    if "cohort" in census.dims and not _has(year, census, "catch_size"):
        return None
    sizes = ["catch_size"] if "cohort" in census.dims else names
    columns = xr.broadcast(*(census[name] for name in ["catch_by_size", *sizes]))
    known = columns[0].notnull().values
    number, *values = (column.values[known] for column in columns)
    return Cohorts(number=number, **dict(zip(names, values, strict=True)))


def _has(year: Year, variables: Any, name: str) -> bool:
    return name in variables and catch.is_ours(year.model, name)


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
    found |= {name: history[name] for name in OF_A_QUOTA if _has(year, history, name)}
    for name in dict.fromkeys([*year.classes.names, "length"]):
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
        elif name.endswith("_biomass") or (name == "quota_shortfall" and "mass" in known):
            unit = product_unit(known["mass"].attrs["units"], unit)
        elif name == "exploitation_rate":
            unit = ""
        about = (MEANINGS | YIELDING).get(name, name.replace("_", " ", 1))
        labels[name] = labelled("time", values, unit, about)
    common = {
        "census": "just before breeding; recruits join at age 1",
        "traits": " ".join(year.classes.names),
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
        fecundity = year.fecundity(year.population(numbers))
        worths = np.ones(history.shape[1]), year.classes.joined({None: fecundity})
        shares = accuracy.troubles(routes, numbers, *map(year.classes.split, worths))
        found |= {trouble: max(found.get(trouble, 0.0), x) for trouble, x in shares.items()}
    accuracy.warn_of(found, "the population or its fecundity")
    return accuracy.edge_loss(found)
