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
from cohorts.core.errors import ParameterError, collected_warnings, failure_text, warn
from cohorts.core.model import Model, spec
from cohorts.core.replicates import Replicates, Shapes, corner
from cohorts.core.results import labelled
from cohorts.core.run import Request
from cohorts.core.settings import value_or_entry, without_entry
from cohorts.core.state import Floats
from cohorts.families.rules import rules_of
from cohorts.io.results.records import Record
from cohorts.studies.forcing import Forcing, checked_forcing
from cohorts.studies.past import earlier_censuses
from cohorts.studies.random_years import Dependent
from cohorts.studies.replicates.batches import Chance, Work
from cohorts.studies.replicates.summaries import replicated
from cohorts.studies.requests import checked_run, checked_seed
from cohorts.studies.simulation import Simulation

if TYPE_CHECKING:
    from distributed import Client

_PREFIX, _KNOWN = "last_", "has_last_census"
_ATTRIBUTE = "last_census"  # as JSON: the censuses' attributes, and the names that belong to them


def stacked_censuses(
    censuses: list[Record | None], history: list[str], given: dict[str, Any]
) -> xr.Dataset:
    """What a draw lacks, such as the last slots for cohorts, is NaN or "".

    `history` names the fit's variables over time, and `given` has the values that the fitted
    parameters had in the model that it was given.
    """
    known = {draw: {x.name: x for x in own.arrays} for draw, own in enumerate(censuses) if own}
    first, variables = next(x for x in censuses if x), dict[str, Any]()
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
        "history": history,
        "given": given,
    }
    variables[_KNOWN] = labelled("draw", [x is not None for x in censuses], "", "has a history")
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
    count = int(fit[_KNOWN].sum()) if replicates is None else replicates
    runs = replicated(chance, partial(chance.simulation, 0), count, workers, client, progress)
    best = _with_fitted(model, fit, fit.estimate.values)  # in place of the first draw
    varied = " ".join(runs.attrs.get(x, "") for x in ("forced", "controlled")).split()
    for name, given in json.loads(fit.attrs[_ATTRIBUTE])["given"].items():
        own = value_or_entry(model, name)
        if own not in (None, given, fit.estimate.loc[name]) and without_entry(name) not in varied:
            warn(
                f"{name} was fitted, so the forecast has the fit's draws of it, and not the "
                f"model's {own:g}. To change it in the forecast, force it."
            )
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
        if fit.time.values.ravel()[-1] != fit.last_time or "draw" not in fit.dims:
            raise ParameterError(
                "A forecast goes on from the fit's last census, and from its draws. Pass the whole "
                "fit. To go on from an earlier year, fit the data up to that year."
            )
        if not spec(model).yearly and "season_length" in fit.parameter:
            raise ParameterError(
                "season_length was fitted, so the draws have no times in common. Fit again with "
                "it fixed at its estimate."
            )
        options["seed"] = checked_seed(options["seed"])
        first, census = _draw(model, fit, 0)
        unforced = Forcing(range(0), None, {}, {})  # the real one goes on from the whole history
        request = checked_run(first, initial=census, **options | {"forcing": unforced})[0]
        forcing = checked_forcing(options["forcing"], first, request, _history(fit, census))
        return cls(first, replace(request, seed=options["seed"]), forcing, False, fit, options)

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
        seed = self.options["seed"]
        forcing = self.forcing.of_replicate(seed, replicate)
        if rules_of(type(model)):  # which see the estimated history, and the draw's parameters
            past = earlier_censuses(_history(self.fit, census), int(census.time), model)
            forcing = replace(forcing, past=past)
        with collected_warnings():  # the first has given them
            request = checked_run(model, initial=census, **self.options | {"forcing": forcing})[0]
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


def _with_fitted(model: Model, fit: xr.Dataset, values: Floats) -> Model:
    """A parameter that has since been set to None stays so, as a harvest that another replaces."""
    given = json.loads(fit.attrs[_ATTRIBUTE])["given"]
    kept = [
        name for name in given if given[name] is None or value_or_entry(model, name) is not None
    ]
    return model.replace(**{k: x for k, x in zip(given, values, strict=True) if k in kept})


def _history(fit: xr.Dataset, census: xr.Dataset) -> xr.Dataset:
    """The estimated history, in place of the run that led to this census."""
    names: list[str] = json.loads(fit.attrs[_ATTRIBUTE])["history"]
    return fit[names].assign_attrs(census.attrs)


def _draw(model: Model, fit: xr.Dataset, replicate: int) -> tuple[Model, xr.Dataset]:
    """The replicates take the draws in turn, and begin again after the last."""
    described = json.loads(fit.attrs[_ATTRIBUTE])
    known = np.flatnonzero(fit.variables[_KNOWN].values)
    draw = known[replicate % len(known)]
    model = _with_fitted(model, fit, fit.draws.values[draw])
    variables = {}
    for name in described["variables"]:
        own = fit.variables[name]
        dims = [str(dim).removeprefix(_PREFIX) for dim in own.dims if dim != "draw"]
        values = own.values[draw] if "draw" in own.dims else own.values
        variables[name.removeprefix(_PREFIX).removesuffix("_by_draw")] = dims, values, own.attrs
    attributes = described["attributes"]
    fitted = {without_entry(name) for name in described["given"]}
    drawn = {name: x for name, x in model.parameters.items() if name in fitted and x is not None}
    attributes["parameters"] = json.dumps(json.loads(attributes["parameters"]) | drawn)
    census = xr.Dataset(variables, attrs=attributes)
    return model, census.set_coords(described["coordinates"])
