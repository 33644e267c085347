"""What `simulate` gives with `replicates`: the summaries and the forced values of them all."""

from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.draws import Draws
from cohorts.core.errors import (
    ParameterError,
    SimulationError,
    collected_warnings,
    joined,
    listed,
    warn,
)
from cohorts.core.model import spec
from cohorts.core.parameters import whole_number
from cohorts.core.progress import watched
from cohorts.core.results import labelled
from cohorts.core.state import Floats
from cohorts.parallel.pool import local_processes
from cohorts.studies.past import EARLIER
from cohorts.studies.replicates.batches import Chance, Warnings, note, outcomes

if TYPE_CHECKING:
    from distributed import Client

    from cohorts.studies.simulation import Simulation

SUMMARY_DIMS = ("time",), ("time", "species"), ("time", "fleet"), ("time", "species", "fleet")
_BY_CLASS = ("stage",), ("node",)
_SHORTFALL = "quota_shortfall"
_MOST_IN_TABLES = 4e8  # bytes, for all that is by stage or by node, and for forced matrices
_WHILE_DRAWING = 4  # arrays of the size of one forced parameter's
_PLAIN_ATTRIBUTES = ("longest_step", "edge_loss", EARLIER)  # which hold for one run only


def replicated(
    chance: Chance,
    plain: Callable[[], Simulation],
    replicates: object,
    workers: int | None,
    client: Client | None,
    progress: bool | None,
) -> xr.Dataset:
    """`plain` makes replicate 0, whose result gives the labels."""
    count = whole_number("replicates", replicates, 1)
    if workers is not None or client is not None:
        local_processes(workers, client, count)  # which checks them, even if none is needed
    _require_room(chance, count, 1)
    finished = np.zeros(count, dtype=bool)
    warnings: Warnings = {}
    finished_years = None  # of replicate 0, if that fails

    def result() -> xr.Dataset | None:
        """Of the leading replicates only, since those that finish first may be the extinct ones."""
        if not (leading := int(np.append(finished, False).argmin())):
            return finished_years
        for topic, message in (warnings | _shortfall(chance, values, leading)).items():
            warn(message, topic)
        return _labelled(chance, first, kept, values, draws[:leading], count)

    with watched(progress, result) as done:
        done.begin(count, "replicate")
        try:
            first, series = _first_run(plain, warnings)
        except ParameterError:
            _checked_draws(chance, count, warnings)  # which names the replicate, if that is why
            raise
        except SimulationError as error:
            finished_years = error.partial
            raise SimulationError(f"Replicate 0 failed. {error}") from error
        kept = _kept(chance, first, series, count)
        draws = _checked_draws(chance, count, warnings)
        # The replicates of one time lie together, as an engine has them.
        values = {
            name: np.moveaxis(np.empty((*series[name].shape, count)), -1, 0)
            for name in kept
            if name in series
        }
        work = chance.work({name: x.shape[2:] for name, x in values.items()}, series)
        batches = outcomes(work, count, lambda x: draws[x.start : x.stop], workers, client)
        with closing(batches):
            for numbers, found, failures, messages in batches:
                places = numbers if failures else slice(numbers[0], numbers[-1] + 1)
                for name, own in found.items():
                    values[name][places], values[name][0] = own, series[name]
                finished[places] = True
                warnings |= messages | warnings
                for replicate, failure in failures:
                    raise SimulationError(f"Replicate {replicate} failed. {failure}")
                done.count(len(numbers))
        whole = result()
    assert whole is not None
    return whole


def _first_run(
    plain: Callable[[], Simulation], warnings: Warnings
) -> tuple[xr.Dataset, dict[str, Floats]]:
    with collected_warnings() as messages:
        simulation = plain()
        run, series = simulation.finish(progress=False), simulation.series()
    if "replicate" in run.variables:
        raise ParameterError(
            "Its results have a variable named 'replicate', which replicates need for their "
            "dimension. Give that another name in the model."
        )
    note(warnings, messages, "In replicate 0: ")
    return run, series


def _kept(chance: Chance, first: xr.Dataset, series: dict[str, Floats], count: int) -> list[str]:
    """The names of the result's variables. What cannot fit in memory is refused."""
    forced = chance.forcing.names(chance.model)
    variables = {str(name): x for name, x in first.data_vars.variables.items()}
    tables = [name for name in forced if name in variables and variables[name].ndim > 1]
    tables += [x for x in series if x in variables and variables[x].dims[1:] in _BY_CLASS]
    kept = [
        name
        for name, x in variables.items()
        if name in tables or (name in (*series, *forced) and x.dims in SUMMARY_DIMS)
    ]
    if 8 * count * sum(variables[name].size for name in tables) > _MOST_IN_TABLES:
        kept = [name for name in kept if name not in tables]
        warn(
            f"With {count:,} replicates the result has no {joined(tables)}, which would take more "
            f"than {_MOST_IN_TABLES / 1e6:.0f} MB. Ask for fewer, or declare the totals that you "
            "need with @cohorts.summary."
        )
    _require_room(chance, count, sum(variables[name].size for name in kept) / first.sizes["time"])
    return kept


def _require_room(chance: Chance, count: int, per_time: float) -> None:
    request = chance.request
    times = request.years * request.samples_per_year + 1
    memory.require(
        8.0 * count * times * (per_time + _WHILE_DRAWING * bool(chance.forcing.random)),
        f"{count:,} replicates of {request.years:,} years need",
        "Ask for fewer, or for only a risk, which extinction_risk gives in little memory.",
    )


def _checked_draws(chance: Chance, count: int, warnings: Warnings) -> Draws:
    draws, refused, why = chance.checked(range(count), warnings)
    if len(refused):
        others = f", and so are {len(refused) - 1:,} others" * (len(refused) > 1)
        raise ParameterError(f"Replicate {refused[0]} is refused{others}. {why}") from None
    return draws


def _shortfall(chance: Chance, values: dict[str, Floats], count: int) -> Warnings:
    """The warning of a quota that was not met, which takes the place of each run's own."""
    if _SHORTFALL not in values or hasattr(chance.model, _SHORTFALL):
        return {}
    short = np.flatnonzero((values[_SHORTFALL][:count, 1:] > 0).any(axis=1)).tolist()
    quota = "A fleet's quota" if spec(chance.model).fleets else "harvest_quota"
    message = (
        f"{quota} could not always be met in {len(short):,} of {count:,} replicates: "
        f"{listed(short, 5)}. The result's quota_shortfall has what was missing."
    )
    return {repr("quota"): message} if short else {}


def _labelled(
    chance: Chance,
    first: xr.Dataset,
    kept: list[str],
    values: dict[str, Floats],
    draws: Draws,
    requested: int,
) -> xr.Dataset:
    count, samples, variables = len(draws), chance.request.samples_per_year, {}
    for name in kept:
        plain = first.variables[name]
        if name in values:
            table = values[name][:count]
        elif name in chance.forcing.series:  # the same for all, and perhaps within the season
            table = np.repeat(plain.values[None], count, axis=0)
        else:
            drawn = draws.forced[name]
            if samples > 1:
                drawn = drawn[:, np.arange(len(plain)) // samples]
            table = draws.tables[name][drawn] if name in draws.tables else drawn
        variables[name] = xr.Variable(("replicate", *plain.dims), table, plain.attrs)
    dims = {dim for x in variables.values() for dim in x.dims}
    coords = {name: x for name, x in first.coords.variables.items() if dims.issuperset(x.dims)}
    coords["replicate"] = labelled("replicate", np.arange(count), "", "number of the replicate")
    attributes = {name: x for name, x in first.attrs.items() if name not in _PLAIN_ATTRIBUTES}
    attributes |= {"layout": "replicates", "replicates_requested": requested}
    return xr.Dataset(variables, coords, attributes)
