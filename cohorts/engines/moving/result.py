"""Labels the history of a run of moving cohorts, and adds the summaries."""

from __future__ import annotations

import numpy as np
import xarray as xr

from cohorts.core.errors import warn
from cohorts.core.results import labelled, product_unit, shared, time_axis
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.moving.equations import Output
from cohorts.engines.moving.model import CohortModel
from cohorts.engines.moving.years import BIRTH_YEAR, FECUNDITY, FIRST_STATE, NUMBER

_TABLE = ("time", "cohort")


def labelled_history(
    model: CohortModel, request: Request, outputs: list[Output], history: Floats, lake: Floats
) -> xr.Dataset:
    slots = max(1, int(np.isfinite(history[NUMBER]).any(axis=0).sum()))
    history = history[:, :, :slots]
    years = (history.shape[1] - 1) // request.samples_per_year
    time = time_axis(request.first_year, years, request.samples_per_year)
    coords = {"time": time, "cohort": shared("cohort", "cohort", np.arange(slots), "")}
    variables = {
        "number": shared(
            "number", _TABLE, history[NUMBER], model._declared["extinction_density"].unit
        ),
        "birth_year": shared("birth_year", _TABLE, history[BIRTH_YEAR], "year"),
        "fecundity": shared("fecundity", _TABLE, history[FECUNDITY], ""),
    }
    for (name, declared), values in zip(model._environment.items(), lake, strict=True):
        variables[name] = labelled("time", values, declared.unit, declared.about or name)
    for (name, declared), values in zip(model._states.items(), history[FIRST_STATE:], strict=False):
        variables[name] = labelled(_TABLE, values, declared.unit, declared.about or name)

    recorded, parts = labelled_outputs(
        model, outputs, history[FIRST_STATE + len(model._states) :], _TABLE
    )
    variables, coords = variables | recorded, coords | parts

    _warn_of_nonsense(model, variables, time.values)
    attributes = {
        "layout": "cohorts",
        "census": "just after spawning, at the start of the season",
        "states": " ".join(model._states),
        "environment": " ".join(model._environment),
    }
    return xr.Dataset(_summaries(variables, time.values) | variables, coords, attributes)


def labelled_outputs(
    model: CohortModel, outputs: list[Output], recorded: Floats, table: tuple[str, ...]
) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """The variables, and the coordinates of those that have parts."""
    variables, coords = {}, {}
    time_unit = model._declared["season_length"].unit or "(time unit)"
    for name in dict.fromkeys(name for name, _ in outputs):
        rows = [k for k, output in enumerate(outputs) if output[0] == name]
        values, dims = recorded[rows[0]], list(table)
        if outputs[rows[0]][1] is not None:
            by = "cause" if name == "mortality" else model._outputs[name].by or f"{name}_part"
            coords[by] = labelled(by, [str(outputs[k][1]) for k in rows], "", by)
            values, dims = np.moveaxis(recorded[rows[0] : rows[-1] + 1], 0, -1), [*dims, by]
        if name in model._outputs:
            declared = model._outputs[name]
            variables[name] = labelled(tuple(dims), values, declared.unit, declared.about or name)
        else:
            unit = f"1/{time_unit}" if name == "mortality" else ""
            variables[name] = shared(name, tuple(dims), values, unit)
    return variables, coords


def _summaries(cohorts: dict[str, xr.Variable], time: Floats) -> dict[str, xr.Variable]:
    number, unit = cohorts["number"].values, cohorts["number"].attrs["units"]
    age = np.floor(time)[:, None] - cohorts["birth_year"].values  # NaN in an empty slot
    older, census = age >= 1, time % 1 == 0

    def total(who: np.ndarray, each: Floats | float = 1.0) -> Floats:
        return np.asarray(np.where(who, number * each, 0.0).cumsum(axis=1)[:, -1])

    found = {
        "abundance": (total(older), unit),
        "young_of_year": (total(age == 0), unit),
        "births": (np.where(census, total(age == 0), np.nan), unit),
        "recruits": (np.where(census, total(age == 1), np.nan), unit),
    }
    if "mature" in cohorts:
        mature = cohorts["mature"].values != 0
        found["juveniles"] = total(older & ~mature), unit
        found["adults"] = total(older & mature), unit
    if "mass" in cohorts:
        mass = cohorts["mass"]
        found["total_biomass"] = total(older, mass.values), product_unit(mass.attrs["units"], unit)
    if "length" in cohorts:
        length, length_unit = cohorts["length"].values, cohorts["length"].attrs["units"]
        with np.errstate(invalid="ignore"):  # no fish, no mean
            found["mean_length"] = total(older, length) / total(older), length_unit
        found["max_length"] = np.fmax.reduce(np.where(older, length, np.nan), axis=1), length_unit
    return {name: shared(name, "time", values, unit) for name, (values, unit) in found.items()}


def _warn_of_nonsense(model: CohortModel, variables: dict[str, xr.Variable], time: Floats) -> None:
    """The solver follows the equations wherever they lead, also to a negative resource."""
    limits = {
        name: (declared.range.lowest, declared.range.highest, declared.negligible)
        for name, declared in (model._states | model._environment).items()
    }
    for name, (lowest, highest, slack) in (limits | {"mortality": (0.0, np.inf, 1e-9)}).items():
        values = variables[name].values
        outside = (values < lowest - slack) | (values > highest + slack)
        if outside.any():
            first = tuple(np.argwhere(outside)[0])
            warn(
                f"{name} is {values[first]:.4g} at time {time[first[0]]:g}, outside its valid "
                f"range. Check the functions of {type(model).__name__}, or tighten rtol."
            )
