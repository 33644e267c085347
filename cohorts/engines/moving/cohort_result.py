"""Labels the history of a run of moving cohorts."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.compiler.kernels.equations import Output
from cohorts.core.datasets import dataset
from cohorts.core.model import spec
from cohorts.core.results import MEANINGS, Labelled, as_declared, labelled, product_unit, shared
from cohorts.core.specification import Quantity
from cohorts.core.state import Floats
from cohorts.engines.fishing import OF_A_QUOTA, fleet_axis
from cohorts.engines.moving.cohort_history import History
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FECUNDITY, FIRST_STATE, NUMBER
from cohorts.families.cohort_model import CohortModel

_BY_CATEGORY = ("abundance", "total_biomass", "mean_length")


def labelled_history(history: History) -> xr.Dataset:
    model, rows = history.model, history.rows
    table = ("time", "species", "cohort") if model.species else ("time", "cohort")
    unit = spec(model).parameters["extinction_density"].unit
    coords = {
        "time": shared("time", "time", history.time, "year"),
        "cohort": shared("cohort", "cohort", np.arange(rows.shape[-1]), ""),
    }
    variables = {
        "number": shared("number", table, rows[NUMBER], unit),
        "birth_year": shared("birth_year", table, rows[BIRTH_YEAR], "year"),
    }
    if callable(getattr(model, "fecundity", None)):
        variables["fecundity"] = shared("fecundity", table, rows[FECUNDITY], "")
    for name, declared in spec(model).environment.items():
        variables[name] = as_declared(name, "time", history.environment[name], declared)
    for name, held in states_by_name(model, rows).items():
        variables[name] = as_declared(name, table, held, spec(model).states[name])
    recorded, parts = labelled_outputs(model, history.outputs, history.output_rows, table)
    variables, coords = variables | recorded, coords | parts

    unit_of, summaries = partial(summary_unit, model), history.summaries().items()
    variables = {k: shared(k, table[:-1], x, unit_of(k)) for k, x in summaries} | variables
    for name, series in history.users_summaries().items():
        variables[name] = as_declared(name, "time", series, spec(model).summaries[name])
    of_the_catch = history.catch_by_cohort() | history.by_fleet() | history.of_the_quota()
    newer = {name: labelled_catch(model, name, x, "time") for name, x in of_the_catch.items()}
    coords |= {"fleet": fleet_axis(model)} if spec(model).fleets else {}
    for name, values in spec(model).categories.items():
        dim = f"{name}_category"
        coords[dim] = labelled(dim, list(values), "", name)
        each = [history.summaries(history.named[name] == k) for k in range(len(values))]
        for summary in [x for x in _BY_CATEGORY if x in each[0]]:
            newer[f"{summary}_by_{name}"] = labelled(
                (*table[:-1], dim),
                np.stack([own[summary] for own in each], axis=-1),
                unit_of(summary),
                f"{MEANINGS[summary]}, by {name}",
            )
    variables |= {name: x for name, x in newer.items() if not hasattr(model, name)}
    if model.species:
        coords["species"] = labelled("species", list(model.species), "", "species")
    attributes = {
        "census": "just after spawning, at the start of the season",
        "states": " ".join(spec(model).growing_states),
        "environment": " ".join(spec(model).environment),
        "summaries": " ".join(spec(model).summaries) or None,
        "individuals": "none" if history.never_had_individuals else None,
    }
    return dataset("cohorts", variables, coords, **attributes)


def labelled_catch(model: CohortModel, name: str, values: Floats, *first: str) -> Labelled:
    """A variable of the fishery, other than the total landed. `first` are its leading axes."""
    declared, what = spec(model), name.removesuffix("_by_fleet")
    size, has_mass = declared.individual[declared.size].unit, "mass" in declared.individual
    units = {"catch_size": size, "released_size": size, "catch_birth_year": "year"}
    units |= {"mortality": "1/year" if declared.yearly else "1/season", "exploitation_rate": ""}
    counted = "catch_biomass" if what == "quota_shortfall" and has_mass else what
    dims = {
        "species": model.species and what not in ("mortality", *OF_A_QUOTA),
        "cohort": what.endswith(("_size", "_birth_year")),
        "fleet": what != name,
    }
    unit = units[what] if what in units else summary_unit(model, counted)
    return shared(name, (*first, *filter(dims.get, dims)), values, unit)


def summary_unit(model: CohortModel, summary: str) -> str:
    unit, each = spec(model).parameters["extinction_density"].unit, spec(model).individual
    if summary.endswith("_biomass"):
        return product_unit(each["mass"].unit, unit or "1")
    return each["length"].unit if summary.endswith("_length") else unit


def states_by_name(model: CohortModel, table: Floats) -> dict[str, Floats | NDArray[np.str_]]:
    """The table may have further rows, as a history has."""
    rows = zip(spec(model).states.items(), table[FIRST_STATE:], strict=False)
    return {name: _state_values(declared, row) for (name, declared), row in rows}


def _state_values(declared: Quantity, values: Floats) -> Floats | NDArray[np.str_]:
    """A category by its values, with "" in an empty slot. Any other state stays as it is."""
    if not declared.values:
        return values
    return np.take([*declared.values, ""], np.nan_to_num(values, nan=-1).astype(int))


def labelled_outputs(
    model: CohortModel, outputs: list[Output], recorded: Floats, table: tuple[str, ...]
) -> tuple[dict[str, Labelled], dict[str, Labelled]]:
    """The variables, and the coordinates of those that have parts."""
    variables, coords = {}, {}
    per_time = "1/" + (spec(model).parameters["season_length"].unit or "(time unit)")
    known = {
        "birth_rate": Quantity("output", per_time, "young per head and unit of time"),
        "selectivity": Quantity("output", "", "how well the gear catches it"),
        **spec(model).outputs,
        "mortality": Quantity("output", per_time, MEANINGS["mortality"]),
        "mature": Quantity("output", "", MEANINGS["mature"]),
    }
    # A function that a fleet names is recorded to be checked, and shown only if it is an output.
    for name in dict.fromkeys(name for name, _ in outputs if name in known):
        rows = [k for k, output in enumerate(outputs) if output[0] == name]
        values, dims, declared = recorded[rows[0]], list(table), known[name]
        if outputs[rows[0]][1] is not None:
            by = "cause" if name == "mortality" else declared.by or f"{name}_part"
            coords[by] = labelled(by, [str(outputs[k][1]) for k in rows], "", by)
            values, dims = np.moveaxis(recorded[rows[0] : rows[-1] + 1], 0, -1), [*dims, by]
        variables[name] = as_declared(name, tuple(dims), values, declared)
    return variables, coords
