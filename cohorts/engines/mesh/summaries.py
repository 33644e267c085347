"""What the results of an integral projection model have in common, whatever its method."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cohorts.core.datasets import dataset
from cohorts.core.errors import ModelError
from cohorts.core.model import spec
from cohorts.core.results import MEANINGS, OVERRIDABLE, Labelled, labelled, product_unit
from cohorts.core.run import Request
from cohorts.core.state import Cohorts, Floats, State
from cohorts.engines.fishing import OF_A_QUOTA
from cohorts.engines.mesh import catch

if TYPE_CHECKING:
    from cohorts.engines.mesh.mesh_year import Year


def summaries_of(
    year: Year,
    total: Callable[[Floats | float], Floats],
    per_head: dict[str, Floats],
    history: dict[str, Floats],
) -> dict[str, Floats]:
    """`total` adds up over the population what each individual has."""
    found = {"abundance": total(1.0)}
    found |= {x: history[x] for x in ("births", "recruits", "catch_number") if x in history}
    if "mass" in per_head:
        found["total_biomass"] = total(per_head["mass"])
        if "catch_biomass" in history:
            found["catch_biomass"] = history["catch_biomass"]
    found |= {name: history[name] for name in OF_A_QUOTA if has_ours(year, history, name)}
    for name in dict.fromkeys([*year.classes.names, "length"]):
        if name in per_head:
            with np.errstate(invalid="ignore"):  # nobody, no mean
                found[f"mean_{name}"] = total(per_head[name]) / found["abundance"]
    for name in spec(year.model).summaries:
        if math.prod(per_head[name].shape[1:]) > 1:
            raise ModelError(
                f"{type(year.model).__name__}.{name} is a summary, so it must return one number. "
                "Add up with population.total."
            )
        found[name] = per_head[name].ravel()
    return found


def with_summaries(
    year: Year,
    summaries: dict[str, Floats],
    variables: dict[str, Labelled],
    coords: dict[str, Labelled],
    layout: str,
    **attributes: object,
) -> xr.Dataset:
    known, labels = coords | variables, {}
    own = spec(year.model).summaries  # which are among the variables, as an IPM's outputs are
    for name, values in summaries.items():
        if name in own:
            continue
        unit = year.model.number_unit
        if name.startswith("mean_"):
            unit = known[name.removeprefix("mean_")].attrs["units"]
        elif name.endswith("_biomass") or name == "quota_shortfall":
            unit = units_of(year)[1]
        elif name == "exploitation_rate":
            unit = ""
        about = (MEANINGS | OVERRIDABLE).get(name, name.replace("_", " ", 1))
        labels[name] = labelled("time", values, unit, about)
    common = {
        "census": "just before breeding; recruits join at age 1",
        "traits": " ".join(year.classes.names),
        "summaries": " ".join(own) or None,
    }
    return dataset(layout, labels | variables, coords, **common | attributes)


def units_of(year: Year) -> tuple[str, str]:
    """Of numbers, and of biomass."""
    declared = {x.name: x for x in year.classes.traits} | dict(spec(year.model).outputs)
    mass = declared["mass"].unit if "mass" in declared else ""
    return year.model.number_unit, product_unit(mass, year.model.number_unit)


def earlier_catch(year: Year, request: Request) -> Cohorts | None:
    """The catch of the result that this run goes on from, whatever its method and classes."""
    census, names = request.initial, year.classes.names
    if isinstance(census, State) or "catch_by_size" not in census:
        return None
    if "cohort" in census.dims and not has_ours(year, census, "catch_size"):
        return None
    sizes = ["catch_size"] if "cohort" in census.dims else names
    columns = xr.broadcast(*(census[name] for name in ["catch_by_size", *sizes]))
    known = columns[0].notnull().values
    number, *values = (column.values[known] for column in columns)
    return Cohorts(number=number, **dict(zip(names, values, strict=True)))


def has_ours(year: Year, variables: Mapping[str, object] | xr.Dataset, name: str) -> bool:
    return name in variables and catch.is_ours(year.model, name)


def on_axes(values: Floats, count: int) -> Floats:
    """The values with `count` axes, of which time is still the first."""
    return values.reshape(len(values), *(1,) * (count - values.ndim), *values.shape[1:])
