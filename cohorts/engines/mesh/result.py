"""Labels the history of an integral projection model, and adds the summaries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cohorts.core.results import MEANINGS, labelled, product_unit, shared, time_axis
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.mesh import accuracy

if TYPE_CHECKING:
    from cohorts.engines.mesh.year import Year

_CENSUSES_CHECKED = 3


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

    def total(of: xr.Variable) -> Floats:
        return xr.dot(xr.DataArray(variables["number"]), xr.DataArray(of), dim=classes.dims).values  # type: ignore[no-any-return]

    abundance = history["number"][:, : classes.count].sum(axis=1)
    summaries = {"abundance": shared("abundance", "time", abundance, unit)}
    summaries |= {
        name: shared(name, "time", history[name], unit) for name in ("births", "recruits")
    }
    known = coords | variables
    if "mass" in known:
        mass_unit = product_unit(known["mass"].attrs["units"], unit)
        summaries["total_biomass"] = shared(
            "total_biomass", "time", total(known["mass"]), mass_unit
        )
    for name in dict.fromkeys([*(trait.name for trait in classes.traits), "length"]):
        if name in known:
            with np.errstate(invalid="ignore"):  # nobody, no mean
                mean = total(known[name]) / abundance
            about = MEANINGS.get(f"mean_{name}", f"mean {name}")
            summaries[f"mean_{name}"] = labelled("time", mean, known[name].attrs["units"], about)

    attributes = {
        "layout": "mesh",
        "census": "just before breeding; recruits join at age 1",
        "traits": " ".join(trait.name for trait in classes.traits),
        "edge_loss": _check_mesh(year, history["number"]),
    }
    return xr.Dataset(summaries | variables, coords, attributes)


def _check_mesh(year: Year, history: Floats) -> float:
    """Returns the greater share of the individuals, or of their fecundity, that passes the edges.

    It is taken from a few censuses in the run's second half, when the start has been forgotten.
    """
    late = np.unique(
        np.linspace(len(history) // 2, len(history) - 1, _CENSUSES_CHECKED).astype(int)
    )
    found: dict[accuracy.Trouble, float] = {}
    for vector in history[late]:
        numbers = year.classes.split(vector)
        census = year.population(numbers)
        routes, fecundity = year.routes(census), year.rate("fecundity", census)
        for worth in (np.ones(len(vector)), year.classes.joined({None: fecundity})):
            for trouble, share in accuracy.troubles(
                routes, numbers, year.classes.split(worth)
            ).items():
                found[trouble] = max(found.get(trouble, 0.0), share)
    accuracy.warn_of(found, "the population or its fecundity")
    return accuracy.edge_loss(found)
