"""A year's catch from classes or stages, for integral projection models and matrices alike.

A pulse at the rate h catches h s w, with the selectivity s and the share w of a class that is
within the size limits. Fleets, of which a harvest_mortality is one, follow baranov.py.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from cohorts.compiler.replay.recording import end_to_end
from cohorts.core.model import spec
from cohorts.core.results import OVERRIDABLE, Labelled, by_census, shared
from cohorts.core.run import Request
from cohorts.core.specification import FLEETS
from cohorts.core.state import Floats, State, Value
from cohorts.engines import fishing
from cohorts.engines.mesh.baranov import ByFleet, CompetingRisks, Part
from cohorts.families.fleets import UNNAMED, effort, fleets_of, quota_fleets
from cohorts.families.harvest import MORTALITY, QUOTA, RATE, Harvested, max_rate
from cohorts.families.projection_model import traits_of

BY_CLASS = ("catch_by_size", "catch_by_stage")
BY_FLEET = tuple(name for name in OVERRIDABLE if name.endswith("_by_fleet"))
FLEET_TOTALS = tuple(name for name in BY_FLEET if name.count("_by_") == 1)
AT_YEARS_END = ("recruits", "catch_number", "catch_biomass")
ALL_SEASON = (MORTALITY, FLEETS)

# A quota's own record in a history, under a name that no model can have. Fleets have one each.
SHORTFALL = "_shortfall"
_AT_THE_LIMIT = (1 - 1e-9) * fishing.MAX_MORTALITY  # below it, what is missing is only rounding


class Capture(NamedTuple):
    """What a fishery does to each class."""

    landed: ByFleet  # per head
    released: ByFleet  # of declared fleets only
    spared: Value  # the factor on survival
    effort: ByFleet  # the F, or the rate of a pulse, that each quota was solved for
    totals: dict[str, Value]  # for the result


def in_a_pulse(model: Harvested, selected: Value, stock: Value, held: ByFleet) -> Capture:
    """`stock` is what each class would count towards a quota, unless its effort is `held`."""
    if held or spec(model).harvest == RATE:
        rate, totals = held.get(UNNAMED, model.harvest_rate), {}
    else:
        available = np.sum(selected * stock)
        rate, shortfall = fishing.under_quota(model.harvest_quota, available, max_rate(model))
        totals = {"exploitation_rate": rate, "quota_shortfall": shortfall, SHORTFALL: shortfall}
    chance = rate * selected
    return Capture({UNNAMED: chance}, {}, 1 - chance, {UNNAMED: rate} if totals else {}, totals)


def through_the_season(
    model: Harvested, parts: list[Part], survival: Value, stock: Value, held: ByFleet
) -> Capture:
    season = CompetingRisks(parts, survival)
    if not (names := spec(model).fleets):
        given = {UNNAMED: model.harvest_mortality}
        return Capture(season.per_head("landed", given), {}, season.spared(given), {}, {})
    given, quotas = dict[str, Value](), dict[str, Value]()
    for name, fleet in fleets_of(model).items():
        (given if fleet.quota is None else quotas)[name] = effort(model, name)
    solved = held or (season.under_quotas(quotas, given, stock) if quotas else {})
    mortalities = {name: (given | solved)[name] for name in names}
    landed, released = (season.per_head(fate, mortalities) for fate in ("landed", "released"))
    totals = {"mortality_by_fleet": end_to_end([*mortalities.values()])}
    if quotas and not held:
        missing = [
            np.maximum(quota - np.sum(landed[name] * stock), 0) * (solved[name] > _AT_THE_LIMIT)
            for name, quota in quotas.items()
        ]
        totals |= {"quota_shortfall": sum(missing), SHORTFALL: end_to_end(missing)}
    return Capture(landed, released, season.spared(mortalities), solved, totals)


def has_quota(model: Harvested) -> bool:
    return spec(model).harvest == QUOTA or bool(quota_fleets(model))


def effort_parameters(model: Harvested) -> set[str]:
    """Those that say how hard it is fished."""
    named = (x for fleet in fleets_of(model).values() for x in (fleet.mortality, fleet.quota))
    return {x for x in (*named, *spec(model).harvest_kinds) if isinstance(x, str)}


def observed(
    model: Harvested, capture: Capture, landed: ByFleet, stock: Value, mass: Value, by: str
) -> dict[str, Value]:
    """What a result has of the numbers `landed`. The classes are `by` "size" or "stage"."""
    caught = sum(landed.values())
    found = {"catch_number": np.sum(caught), f"catch_by_{by}": caught, **capture.totals}
    if mass is not None:
        found["catch_biomass"] = np.sum(caught * mass)
    if capture.released:
        released = [stock * x for x in capture.released.values()]
        for fate, each in {"catch": [*landed.values()], "released": released}.items():
            found[f"{fate}_number_by_fleet"] = end_to_end([np.sum(x) for x in each])
            found[f"{fate}_by_{by}_by_fleet"] = end_to_end(each)
            if mass is not None:
                found[f"{fate}_biomass_by_fleet"] = end_to_end([np.sum(x * mass) for x in each])
    return without_overridden(model, found)


def is_ours(model: Harvested, name: str) -> bool:
    """False for a name of `OVERRIDABLE` that the model's results have for something of its own."""
    return name in OVERRIDABLE and not (
        name in spec(model).parameters
        or name in spec(model).outputs
        or any(name == getattr(trait, "name", None) for trait in traits_of(model))
    )


def without_overridden(model: Harvested, catch: dict[str, Value]) -> dict[str, Value]:
    return {name: x for name, x in catch.items() if name not in OVERRIDABLE or is_ours(model, name)}


def counted(model: Harvested, request: Request, by_step: dict[str, Floats]) -> dict[str, Floats]:
    """Recruits and the catch are moved on to the census that ends their year.

    The first catch by class is left unknown, since an earlier run may have had other classes.
    """

    def moved_on(name: str, values: Floats) -> Floats:
        if name in AT_YEARS_END or is_ours(model, name):
            earlier = State() if name in BY_CLASS + BY_FLEET else request.initial
            values = by_census(earlier, name, values[:-1])
        if name in FLEET_TOTALS and values.ndim == 2 and is_ours(model, name):
            values[0] = [_earlier(request, name, fleet) for fleet in spec(model).fleets]
        return values

    return {name: moved_on(name, values) for name, values in by_step.items()}


def _earlier(request: Request, name: str, fleet: str) -> xr.DataArray | float:
    """A fleet's value in the result that this run goes on from, or else NaN."""
    census = request.initial
    if isinstance(census, xr.Dataset) and name in census and fleet in census.get("fleet", ()):
        return census[name].sel(fleet=fleet, drop=True)
    return np.nan


def fleet_totals(model: Harvested, history: Mapping[str, Floats]) -> dict[str, Floats]:
    return {x: history[x] for x in FLEET_TOTALS if x in history and is_ours(model, x)}


def by_fleet(
    model: Harvested,
    request: Request,
    history: Mapping[str, Value],
    units: tuple[str, str],
    by_class: Callable[[Request, list[Floats]], Labelled],
) -> dict[str, Labelled]:
    """The variables over `fleet`, and that axis. The `units` are of numbers and of biomass.

    `by_class` labels one fleet's rows as it would the whole catch, and fills in the first.
    """
    fleets, found = spec(model).fleets, {}
    for name in (x for x in BY_FLEET if x in history and is_ours(model, x)):
        if name in FLEET_TOTALS:
            unit = "1/year" if name == "mortality_by_fleet" else units["biomass" in name]
            found[name] = shared(name, ("time", "fleet"), history[name], unit)
            continue
        each = []
        for k, fleet in enumerate(fleets):
            start: State | xr.Dataset = State()
            first = _earlier(request, name, fleet)
            if isinstance(request.initial, xr.Dataset) and np.ndim(first):
                start = request.initial.assign(dict.fromkeys(BY_CLASS, first))
            rows = [row.reshape(len(fleets), -1)[k] for row in history[name]]
            each.append(by_class(replace(request, initial=start), rows))
        dims = "time", "fleet", *map(str, each[0].dims[1:])
        found[name] = shared(name, dims, np.stack(each, axis=1), each[0].attrs["units"])
    return found | {"fleet": fishing.fleet_axis(model)} if fleets else {}


def warn_of_shortfall(model: Harvested, request: Request, history: dict[str, Floats]) -> None:
    if SHORTFALL in history:
        rows = history[SHORTFALL].reshape(len(history[SHORTFALL]), -1)
        for fleet, missing in zip(quota_fleets(model) or [UNNAMED], rows.T, strict=True):
            # The last year lies beyond the run.
            fishing.warn_of_shortfall(missing[:-1], request.first_year, fleet)
