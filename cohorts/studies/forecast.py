"""Replicates that go on from a fit: each from one draw of the parameters and of the last census.

A fit holds each variable of those censuses as `last_<name>`, over `draw` and `last_<dimension>`.
"""

import json
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cohorts.core.datasets import provenance
from cohorts.core.draws import Draws, replicate_seed
from cohorts.core.errors import ParameterError, collected_warnings, failure_text
from cohorts.core.model import Model
from cohorts.core.replicates import Replicates, Shapes, corner
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.io.results.records import Record
from cohorts.studies.forcing import Forcing
from cohorts.studies.random_years import Dependent
from cohorts.studies.replicates.batches import Chance, Work
from cohorts.studies.replicates.summaries import replicated
from cohorts.studies.requests import checked_run, checked_seed
from cohorts.studies.simulation import Simulation

if TYPE_CHECKING:
    from distributed import Client

_PREFIX = "last_"
_ATTRIBUTE = "last_census"  # as JSON: the censuses' attributes, variables and coordinates


def stacked_censuses(censuses: list[Record | None]) -> xr.Dataset:
    """What a draw lacks, such as the last slots for cohorts, is NaN or ""."""
    known = {draw: {x.name: x for x in own.arrays} for draw, own in enumerate(censuses) if own}
    first, variables = next(x for x in censuses if x), {}
    for name, dims, attributes, is_coordinate, dtype, *_ in first.arrays:
        each = {draw: own[name].values for draw, own in known.items()}
        shape = np.max([x.shape for x in each.values()], axis=0).astype(int)
        dims_of_one = [_PREFIX + dim for dim in json.loads(dims)]
        if is_coordinate and dims_of_one in ([], [_PREFIX + name]):
            longest = max(each.values(), key=np.size)
            if all(np.array_equal(x.flat, longest.flat[: x.size]) for x in each.values()):
                values = longest.astype(str) if dtype == "text" else longest
                variables[_PREFIX + name] = dims_of_one, values, json.loads(attributes)
                continue
        blank = np.array("", dtype=object) if dtype == "text" else np.nan
        stack = np.full((len(censuses), *shape), blank)
        for draw, values in each.items():
            stack[draw : draw + 1][:, *corner(values.shape)] = values
        stack = stack.astype(str) if dtype == "text" else stack
        # The classes themselves may differ, and a variable cannot have the name of one dimension.
        suffix = "_by_draw" * (_PREFIX + name in dims_of_one)
        variables[_PREFIX + name + suffix] = ["draw", *dims_of_one], stack, json.loads(attributes)
    described = {
        "attributes": json.loads(first.attributes),
        "variables": [*variables],
        "coordinates": [x.name for x in first.arrays if x.is_coordinate],
        "draws": [*known],
    }
    return xr.Dataset(variables, attrs={_ATTRIBUTE: json.dumps(described)})


def forecast(
    model: Model,
    fit: xr.Dataset,
    replicates: int | None,
    workers: int | None,
    client: Client | None,
    progress: bool | None,
    **options: Any,
) -> xr.Dataset:
    """The `options` are those of `checked_run`."""
    chance = Forecast.of(model, fit, **options)
    count = len(json.loads(fit.attrs[_ATTRIBUTE])["draws"]) if replicates is None else replicates
    runs = replicated(chance, partial(chance.simulation, 0), count, workers, client, progress)
    best = model.replace(**fit.estimate.to_series())  # in place of the first draw
    return runs.assign_attrs(provenance(best), fitted=" ".join(fit.parameter.values))


@dataclass(frozen=True)
class Forecast(Chance):
    """`request` and `forcing` are those of the first draw."""

    fit: xr.Dataset
    options: dict[str, Any]  # of `checked_run`

    @classmethod
    def of(cls, model: Model, fit: xr.Dataset, **options: Any) -> Forecast:
        if "process_error" not in fit.attrs:
            raise ParameterError(
                "initial is a fit without process error, which has no population. Run the model "
                "with its estimates, or sweep over fit.draws.to_pandas()."
            )
        if _ATTRIBUTE not in fit.attrs:
            raise ParameterError(
                "This fit has no draws to go on from, since some parameter has no interval. Its "
                "warnings say why."
            )
        options["seed"] = checked_seed(options["seed"])
        model, census = _draw(model, fit, 0)
        if options["forcing"] is not None:  # `_checked` continues the process error
            forced = {*census.attrs["forced"].split()} - {*fit.attrs["process_error"].split()}
            census = census.assign_attrs(forced=" ".join(forced))
        request, forcing = checked_run(model, initial=census, **options)
        fitted = {name.partition("[")[0] for name in fit.parameter.values}
        if both := fitted & {*forcing.names(model)}:
            raise ParameterError(f"{min(both)} has the fit's draws, so it cannot be forced.")
        return cls(model, replace(request, seed=options["seed"]), forcing, False, fit, options)

    def simulation(self, replicate: int) -> Simulation:
        model, request, forcing = self._checked(replicate)
        return Simulation(model, request, forcing, False, False)

    def drawn(self, replicates: range) -> Draws:
        each = []
        for replicate in replicates:
            model, request, forcing = self._checked(replicate)
            each.append(Chance(model, request, forcing, False).drawn(range(1)))
        forced = {name: np.vstack([x.forced[name] for x in each]) for name in each[0].forced}
        return replace(each[0], numbers=np.array(replicates), forced=forced)

    def work(self, shapes: Shapes, plain: dict[str, Floats]) -> Work:
        return _OneByOne(self, shapes)

    def _checked(self, replicate: int) -> tuple[Model, Request, Forcing]:
        model, census = _draw(self.model, self.fit, replicate)
        seed, options = self.options["seed"], self.options | {"forcing": self.forcing}
        with collected_warnings():  # the first has given them
            request, forcing = checked_run(model, initial=census, **options)
        forcing = forcing.of_replicate(seed, replicate)
        # The value at the last census was drawn with the history, and may have been observed.
        known = {
            name: np.array(census[name].item())
            for name in self.fit.attrs["process_error"].split()
            if name in forcing.random
        }
        sources = {name: forcing.random[name] for name in known}
        for name, source in sources.items():
            if isinstance(source, Dependent):
                sources[name] = source.going_on(np.nan, known)
        series = {}
        if request.years and known:
            later = replace(forcing, times=forcing.times[1:], series={}, random=sources)
            series = later.drawn(seed, range(1))
        series = {name: np.append(value, series.get(name, [])) for name, value in known.items()}
        others = {name: x for name, x in forcing.random.items() if name not in known}
        forcing = replace(forcing, series=forcing.series | series, random=others)
        return model, replace(request, seed=replicate_seed(seed, replicate)), forcing


class _OneByOne(Work):
    chance: Forecast

    @cached_property
    def engine(self) -> Replicates:
        return Replicates(self.chance.model, self.chance.request, self.shapes)

    def run(self, draws: Draws) -> tuple[dict[str, Floats], dict[int, str]]:
        try:
            series = self.chance.simulation(int(draws.numbers.item())).series()
        except Exception as error:
            return {}, {0: failure_text(error)}
        return {name: series[name][None] for name in self.shapes}, {}


def _draw(model: Model, fit: xr.Dataset, replicate: int) -> tuple[Model, xr.Dataset]:
    """The replicates take the draws in turn, and begin again after the last."""
    described = json.loads(fit.attrs[_ATTRIBUTE])
    draw = described["draws"][replicate % len(described["draws"])]
    model = model.replace(
        **dict(zip(fit.parameter.values.tolist(), fit.draws.values[draw], strict=True))
    )
    variables = {}
    for name in described["variables"]:
        own = fit.variables[name]
        dims = [str(dim).removeprefix(_PREFIX) for dim in own.dims if dim != "draw"]
        values = own.values[draw] if "draw" in own.dims else own.values
        variables[name.removeprefix(_PREFIX).removesuffix("_by_draw")] = dims, values, own.attrs
    census = xr.Dataset(variables, attrs=described["attributes"])
    return model, census.set_coords(described["coordinates"])
