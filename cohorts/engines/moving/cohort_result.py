"""Labels the history of a run of moving cohorts, and adds the summaries."""

from __future__ import annotations

import numpy as np
import xarray as xr

from cohorts.compiler.kernels.equations import Output
from cohorts.core.errors import warn
from cohorts.core.results import MEANINGS, labelled, product_unit, shared, time_axis
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FECUNDITY, FIRST_STATE, NUMBER, SPECIES
from cohorts.families.cohort_model import CohortModel
from cohorts.families.declarations import Quantity

_MOST_IN_ONE_COHORT = 0.25  # about where the error in Daphnia's equilibrium reaches 1%


def labelled_history(
    model: CohortModel,
    request: Request,
    outputs: list[Output],
    history: Floats,
    lake: Floats,
    catch: Floats | None,
    negative: dict[str, tuple[float, float]],
) -> xr.Dataset:
    history = _sorted_into_species(model, history)
    years = (history.shape[1] - 1) // request.samples_per_year
    time = time_axis(request.first_year, years, request.samples_per_year)
    table, unit = ("time", "species", "cohort"), model._declared["extinction_density"].unit
    coords = {"time": time, "cohort": shared("cohort", "cohort", np.arange(history.shape[-1]), "")}
    variables = {
        "number": shared("number", table, history[NUMBER], unit),
        "birth_year": shared("birth_year", table, history[BIRTH_YEAR], "year"),
    }
    if callable(getattr(model, "fecundity", None)):
        variables["fecundity"] = shared("fecundity", table, history[FECUNDITY], "")
    for (name, declared), values in zip(model._environment.items(), lake, strict=False):
        variables[name] = labelled("time", values, declared.unit, declared.about or name)
    for (name, declared), values in zip(model._states.items(), history[FIRST_STATE:], strict=False):
        variables[name] = labelled(table, values, declared.unit, declared.about or name)
    recorded, parts = labelled_outputs(
        model, outputs, history[FIRST_STATE + len(model._states) :], table
    )
    variables, coords = variables | recorded, coords | parts

    births = lake[len(model._environment) :].T
    variables = _summaries(variables, time.values, births, catch) | variables
    _warn_of_nonsense(model, variables, time.values, negative)
    if model._continuous and not request.method._random:
        _warn_of_coarse_cohorts(history[:, :: request.samples_per_year])
    if model.species:
        coords["species"] = labelled("species", list(model.species), "", "species")
    else:
        variables = {k: x[:, 0] if x.ndim > 1 else x for k, x in variables.items()}
    attributes = {
        "layout": "cohorts",
        "census": "just after spawning, at the start of the season",
        "states": " ".join(model._states),
        "environment": " ".join(model._environment),
    }
    return xr.Dataset(variables, coords, attributes)


def _sorted_into_species(model: CohortModel, history: Floats) -> Floats:
    """[row, sample, species, slot], with no more slots than are ever filled."""
    own = history[SPECIES][:, None] == np.arange(len(model.species) or 1)[:, None]
    slots = max(1, own.sum(axis=-1).max())
    if not model.species:
        return history[:, :, None, :slots]
    sample, species, place = np.nonzero(own)
    sorted_ = np.full((len(history), *own.shape[:2], slots), np.nan)
    sorted_[:, sample, species, own.cumsum(axis=-1)[own] - 1] = history[:, sample, place]
    return sorted_


def labelled_outputs(
    model: CohortModel, outputs: list[Output], recorded: Floats, table: tuple[str, ...]
) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """The variables, and the coordinates of those that have parts."""
    variables, coords = {}, {}
    per_time = "1/" + (model._declared["season_length"].unit or "(time unit)")
    known = model._outputs | {
        "mortality": Quantity("output", per_time, MEANINGS["mortality"]),
        "mature": Quantity("output", "", MEANINGS["mature"]),
    }
    known.setdefault("birth_rate", Quantity("output", per_time, "young per head and unit of time"))
    known.setdefault("selectivity", Quantity("output", "", "how well the gear catches it"))
    for name in dict.fromkeys(name for name, _ in outputs):
        rows = [k for k, output in enumerate(outputs) if output[0] == name]
        values, dims, declared = recorded[rows[0]], list(table), known[name]
        if outputs[rows[0]][1] is not None:
            by = "cause" if name == "mortality" else declared.by or f"{name}_part"
            coords[by] = labelled(by, [str(outputs[k][1]) for k in rows], "", by)
            values, dims = np.moveaxis(recorded[rows[0] : rows[-1] + 1], 0, -1), [*dims, by]
        variables[name] = labelled(tuple(dims), values, declared.unit, declared.about or name)
    return variables, coords


def _summaries(
    cohorts: dict[str, xr.Variable], time: Floats, births: Floats, catch: Floats | None
) -> dict[str, xr.Variable]:
    number, unit = cohorts["number"].values, cohorts["number"].attrs["units"]
    age = time[:, None, None] - cohorts["birth_year"].values  # NaN in an empty slot
    older, census = age >= 1, time % 1 == 0

    def total(who: np.ndarray, each: Floats | float = 1.0) -> Floats:
        return np.asarray(np.where(who, number * each, 0.0).cumsum(axis=-1)[..., -1])

    def yearly(values: Floats) -> Floats:
        spaced = np.full(births.shape, np.nan)
        spaced[census] = values
        return spaced

    found = {
        "abundance": (total(older), unit),
        "young_of_year": (total(age < 1), unit),
        "births": (yearly(births[census]), unit),
        "recruits": (yearly(total(older & (age < 2))[census]), unit),
    }
    if "mature" in cohorts:
        mature = cohorts["mature"].values != 0
        found["juveniles"] = total(older & ~mature), unit
        found["adults"] = total(older & mature), unit
    if catch is not None:
        found["catch_number"] = yearly(catch[0]), unit
    if "mass" in cohorts:
        mass_unit = product_unit(cohorts["mass"].attrs["units"], unit)
        found["total_biomass"] = total(older, cohorts["mass"].values), mass_unit
        if catch is not None:
            found["catch_biomass"] = yearly(catch[1]), mass_unit
    if "length" in cohorts:
        length, length_unit = cohorts["length"].values, cohorts["length"].attrs["units"]
        with np.errstate(invalid="ignore"):  # no fish, no mean
            found["mean_length"] = total(older, length) / total(older), length_unit
        found["max_length"] = np.fmax.reduce(np.where(older, length, np.nan), axis=-1), length_unit
    return {name: shared(name, ("time", "species"), *found[name]) for name in found}


def _warn_of_coarse_cohorts(censuses: Floats) -> None:
    """A cohort of continuous births stands for all its members only if it is a thin slice."""
    late = censuses[:, censuses.shape[1] // 2 + 1 :]
    number = np.nan_to_num(late[NUMBER])
    greatest = np.where(late[BIRTH_YEAR] % 1 > 0, number, 0).max(axis=-1)
    shares = greatest / np.maximum(number.sum(axis=-1), 1e-300)
    if shares.size and (share := np.median(shares, axis=0).max()) > _MOST_IN_ONE_COHORT:
        warn(
            f"One cohort of continuous births holds {share:.0%} of its species, so the result is "
            "coarse. Pass method=MovingCohorts(cohorts_per_year=...), or shorten season_length."
        )


def _warn_of_nonsense(
    model: CohortModel,
    variables: dict[str, xr.Variable],
    time: Floats,
    negative: dict[str, tuple[float, float]],
) -> None:
    """The solver follows the equations wherever they lead, also to a negative resource.

    `negative` has rates that were seen below zero between the samples, and when.
    """
    limits = {
        name: (declared.range.lowest, declared.range.highest, declared.negligible)
        for name, declared in (model._states | model._environment).items()
    }
    limits |= {
        name: (0.0, np.inf, 1e-9) for name in ("mortality", "birth_rate") if name in variables
    }
    for name, (lowest, highest, slack) in limits.items():
        values = variables[name].values
        outside = (values < lowest - slack) | (values > highest + slack)
        first = negative.get(name)
        for place in np.argwhere(outside)[:1]:
            first = values[tuple(place)], time[place[0]]
        if first:
            warn(
                f"{name} is {first[0]:.4g} at time {first[1]:g}, outside its valid "
                f"range. Check the functions of {type(model).__name__}, or tighten rtol."
            )
