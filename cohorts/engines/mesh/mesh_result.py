"""Summarises and labels the history of an integral projection model on its mesh."""

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cohorts.core.model import spec
from cohorts.core.results import MEANINGS, OVERRIDABLE, Labelled, labelled, time_axis
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.mesh import catch
from cohorts.engines.mesh.summaries import (
    earlier_catch,
    has_ours,
    on_axes,
    summaries_of,
    units_of,
    with_summaries,
)
from cohorts.engines.mesh.vital_rates import accuracy
from cohorts.families.trait import Category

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
    per_head |= {name: on_axes(history[name], 3) for name in spec(year.model).outputs}

    def total(each: Floats | float) -> Floats:
        return np.einsum("tji,tji->t", number, np.array(each, ndmin=3, copy=None))  # type: ignore[no-any-return]

    return summaries_of(year, total, per_head, history)


def labelled_history(year: Year, request: Request, history: dict[str, Floats]) -> xr.Dataset:
    classes, unit = year.classes, year.model.number_unit
    times = len(history["number"])
    name = "number" if classes.names else "stage_number"
    variables = classes.labelled(name, history["number"], unit, MEANINGS["number"], ("time",))
    for name, declared in spec(year.model).outputs.items():
        values, about = history[name], declared.about or name
        if values.ndim == 1:
            variables[name] = labelled("time", values, declared.unit, about)
        else:
            shape = (times, *classes.shape)
            full = np.broadcast_to(on_axes(values, len(shape)), shape).reshape(times, -1)
            variables |= classes.labelled(name, full, declared.unit, about, ("time",))

    def by_class(request: Request, rows: Floats | list[Floats]) -> Labelled:
        caught = np.reshape(rows, (times, -1))
        caught[0] = _first_catch(year, request)
        return classes.labelled("", caught, unit, OVERRIDABLE["catch_by_size"], ("time",))[""]

    if has_ours(year, history, name := "catch_by_size" if classes.names else "catch_by_stage"):
        variables[name] = by_class(request, history[name])
    catch.warn_of_shortfall(year.model, request, history)
    coords = {"time": time_axis(request.first_year, times - 1, 1), **classes.coords()}
    variables |= catch.by_fleet(year.model, request, history, units_of(year), by_class)
    summaries = mesh_summaries(year, history)
    attributes: dict[str, object] = {} if classes.names else {"census": "as in the matrices"}
    if classes.traits:
        attributes = {"edge_loss": _check_mesh(year, request.first_year, history["number"])}
    result = with_summaries(year, summaries, variables, coords, "mesh", **attributes)
    return _for_ages_from_0(result) if _has_age_0(classes.category) else result


def _has_age_0(category: Category | None) -> bool:
    ages = category.values if category and category.name == "age" else ()
    return any(not isinstance(age, str) and age < 1 for age in ages)


def _for_ages_from_0(result: xr.Dataset) -> xr.Dataset:
    """The summaries count every class. Labels must not deny that the youngest are among them."""
    for name in result.data_vars.keys() & MEANINGS.keys():
        attrs = result.variables[name].attrs
        about = attrs["long_name"].replace("those aged one year or more", "all ages")
        about = about.replace("aged one year or more", "of all ages")
        attrs["long_name"] = about.replace("reached age 1", "were first counted")
    return result.assign_attrs(census="just before breeding; recruits join at the next census")


def _first_catch(year: Year, request: Request) -> Floats | float:
    """The catch by class at the first census: NaN, unless an earlier result has it."""
    classes, census = year.classes, request.initial
    if not classes.names and isinstance(census, xr.Dataset) and "catch_by_stage" in census:
        return np.asarray(census.catch_by_stage.sel(stage=classes.stages))
    if not (classes.names and (earlier := earlier_catch(year, request))):
        return np.nan
    inside = {t.name: np.clip(earlier.columns[t.name], t.lower, t.upper) for t in classes.traits}
    return classes.counted(earlier.replace(**inside)).ravel()


def _check_mesh(year: Year, first_year: int, history: Floats) -> float:
    """Returns the greater share of the individuals, or of their fecundity, that passes the edges.

    It is taken from a few censuses in the run's second half, when the start has been forgotten.
    """
    first, last, gaps = len(history) // 2, len(history) - 1, _CENSUSES_CHECKED - 1
    found: dict[accuracy.Inaccuracy, float] = {}
    for index in sorted({first + (last - first) * k // gaps for k in range(gaps + 1)}):
        year.begin(first_year + index)
        numbers = year.classes.split(history[index])
        routes = year.net_routes(numbers)
        fecundity = year.fecundity(year.population(numbers))
        worths = np.ones(history.shape[1]), year.classes.joined({None: fecundity})
        shares = accuracy.error_shares(routes, numbers, *map(year.classes.split, worths))
        found |= {error: max(found.get(error, 0.0), x) for error, x in shares.items()}
    return accuracy.warn_of_errors(found, "the population or its fecundity")
