"""Labels the history of an integral projection model that was run as moving cohorts."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cohorts.core.model import spec
from cohorts.core.results import Labelled, as_declared, labelled, shared, time_axis
from cohorts.core.run import Request
from cohorts.core.state import Floats, Value
from cohorts.engines.fishing import OF_A_QUOTA
from cohorts.engines.mesh import catch
from cohorts.engines.mesh.summaries import (
    earlier_catch,
    has_ours,
    on_axes,
    summaries_of,
    units_of,
    with_summaries,
)

if TYPE_CHECKING:
    from cohorts.engines.mesh.mesh_year import Year


def labelled_cohorts(year: Year, request: Request, censuses: list[dict[str, Value]]) -> xr.Dataset:
    """The number of cohorts differs from census to census, so the tables are padded with NaN."""
    trait, unit, table = year.classes.traits[0], year.model.number_unit, ("time", "cohort")
    catches = _catches(year, request, censuses)
    slots = max(
        len(row) for row in [*(c["size"] for c in censuses), *catches.get("catch_by_size", ())]
    )

    def padded(rows: list[Value]) -> Floats:
        values = np.full((len(rows), slots), np.nan)
        for row, own, census in zip(values, rows, censuses, strict=True):
            row[: len(census["size"])] = own
        return values

    variables = {
        "number": shared("number", table, padded([c["numbers"][None] for c in censuses]), unit),
        trait.name: labelled(table, padded([c["size"] for c in censuses]), trait.unit, trait.name),
    }
    for name, declared in spec(year.model).outputs.items():
        rows, by_size = [census[name] for census in censuses], np.ndim(censuses[0][name]) > 0
        dims, values = (table, padded(rows)) if by_size else (table[:1], np.array(rows))
        variables[name] = as_declared(name, dims, values, declared)
    coords = {
        "time": time_axis(request.first_year, len(censuses) - 1, 1),
        "cohort": labelled("cohort", np.arange(slots), "", "slot in the table, largest first"),
    }
    if stages := year.classes.stages:
        numbers = [[census["numbers"][stage] for stage in stages] for census in censuses]
        variables["stage_number"] = shared("number", ("time", "stage"), numbers, unit)
        coords["stage"] = year.classes.coords()["stage"]
    totals = {"births", *catch.AT_YEARS_END, *OF_A_QUOTA, catch.SHORTFALL, *catch.FLEET_TOTALS}
    totals &= censuses[0].keys() - spec(year.model).outputs.keys()
    by_step = {name: np.array([census[name] for census in censuses]) for name in totals}
    history = catch.counted(year.model, request, by_step)
    catch.warn_of_shortfall(year.model, request, history)
    per_head = {name: on_axes(variable.values, 2) for name, variable in variables.items()}

    def total(each: Floats | float) -> Floats:
        """Cohorts are added in order, so that a longer run's empty slots change no last digit."""
        return np.asarray(np.nancumsum(per_head["number"] * each, axis=1)[:, -1])

    summaries = summaries_of(year, total, per_head, history)

    def in_slots(name: str, rows: list[Value]) -> Labelled:
        values = np.array([np.append(row, np.full(slots - len(row), np.nan)) for row in rows])
        return shared(name, table, values, trait.unit if name == "catch_size" else unit)

    def by_class(request: Request, rows: list[Floats]) -> Labelled:
        earlier = earlier_catch(year, request)
        return in_slots("catch_by_size", [earlier.number if earlier else [], *rows[:-1]])

    for name, rows in catch.without_overridden(year.model, catches).items():
        variables[name] = in_slots(name, rows)
    of_fleets = {x: [c[x] for c in censuses] for x in catch.BY_FLEET if x in censuses[0]}
    variables |= catch.by_fleet(year.model, request, of_fleets | history, units_of(year), by_class)
    return with_summaries(year, summaries, variables, coords, layout="split")


def _catches(
    year: Year, request: Request, censuses: list[dict[str, Value]]
) -> dict[str, list[Value]]:
    """The numbers landed in the year before each census, and their sizes."""
    if not has_ours(year, censuses[0], "catch_by_size"):
        return {}
    earlier, name = earlier_catch(year, request), year.classes.traits[0].name
    number, size = (earlier.number, earlier.columns[name]) if earlier else ([], [])
    return {
        "catch_by_size": [number, *(census["catch_by_size"] for census in censuses[:-1])],
        "catch_size": [size, *(census["size"] for census in censuses[:-1])],
    }
