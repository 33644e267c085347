"""What a sweep does at each of its points, wherever that point is run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from cohorts.core.errors import CohortsError, ParameterError, collected_warnings
from cohorts.core.model import Model
from cohorts.core.results import restarted, shared
from cohorts.core.run import Sweep, current_sweep
from cohorts.io.results.store import Record, dataset_of, record_of
from cohorts.studies.inspecting.regimes import EXTINCT, regime
from cohorts.studies.requests import last_census
from cohorts.studies.simulate import simulate
from cohorts.studies.sweeps.fingerprints import Fingerprints


@dataclass(frozen=True)
class Job:
    """Either an `analysis`, or a simulation with these `options`."""

    model: Model
    analysis: Callable[[Any], xr.Dataset] | None
    options: dict[str, Any]
    keep: int | None
    carries: bool
    sweep: Sweep
    choices: dict[str, list[Any]]  # which reach a worker with the model, so with its own classes

    def at(self, parameters: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
        """The model and the options of one point."""
        seed = {name: value for name, value in parameters.items() if name == "seed"}
        changes = {name: value for name, value in parameters.items() if name != "seed"}
        changes |= {name: values[changes[name]] for name, values in self.choices.items()}
        return self.model.replace(**changes), self.options | seed

    def run(self, parameters: dict[str, Any], before: Record | None) -> Record:
        token = current_sweep.set(self.sweep)
        with collected_warnings() as messages:
            try:
                model, options = self.at(parameters)
                result = (
                    self._analysed(model)
                    if self.analysis
                    else self._simulated(model, options, before)
                )
                needed = {*parameters, "point", "failure", "warning"}
                if taken := needed & {*result.variables, *result.dims}:
                    raise ParameterError(
                        f"The sweep needs the name {taken.pop()!r}, which its result has."
                    )
                return record_of(result, " ".join(dict.fromkeys(messages)))
            except Exception as error:
                kind = "" if isinstance(error, CohortsError) else f"{type(error).__name__}: "
                return Record(f"{kind}{error}", " ".join(dict.fromkeys(messages)))
            finally:
                current_sweep.reset(token)

    def _analysed(self, model: Model) -> xr.Dataset:
        assert self.analysis
        result = self.analysis(model)
        if not isinstance(result, xr.Dataset):
            raise ParameterError(f"analysis must return a Dataset, not a {type(result).__name__}.")
        return result

    def _simulated(
        self, model: Model, options: dict[str, Any], before: Record | None
    ) -> xr.Dataset:
        earlier = dataset_of(before) if before and not before.failure else None
        if earlier is not None and earlier.regime == EXTINCT:
            earlier = None  # or every later point would be extinct too
        start = {} if earlier is None else {"initial": restarted(last_census(earlier))}
        run = simulate(model, **options | start, progress=False)
        verdict = dict(regime(run, model).variables)
        if self.carries:
            verdict["carried"] = shared("carried", (), earlier is not None, "")
        if self.keep is not None and self.keep <= self.options["years"]:
            run = run.isel(time=slice(-self.keep * self.options["samples_per_year"], None))
        return run.assign(verdict)

    def settings(self, fingerprints: Fingerprints) -> dict[str, Any]:
        """All that decides a point's result, for telling whether a store belongs to this sweep."""
        fingerprints.of(dict(self.model.parameters))  # for the files that they name
        options = dict(self.options)
        forcing = options.pop("forcing", None)
        drawn = forcing and forcing.values(seed=0)  # which tells one distribution from another
        return {
            "model": [type(self.model).__name__, self.model._preset],
            "the model's code": fingerprints.of_model(type(self.model)),
            **{f"parameter {name}": value for name, value in self.model.parameters.items()},
            **{name: fingerprints.of(value) for name, value in options.items()},
            "forcing": fingerprints.of([forcing.calendar, drawn]) if drawn else None,
            "analysis": fingerprints.of(self.analysis),
            "keep": self.keep,
        }
