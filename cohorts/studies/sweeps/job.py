"""What a sweep does at each of its points, wherever that point is run."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.results import Labelled, restarted, shared
from cohorts.core.run import StudyCache
from cohorts.io.results.records import Record, dataset_of, record_of
from cohorts.parallel.batches import Task, attempted
from cohorts.parallel.fingerprints import Fingerprints
from cohorts.studies.analysis import Analysis, analysed
from cohorts.studies.early_end import SETTLED_YEAR
from cohorts.studies.inspecting.regimes import EXTINCT, regime_variables
from cohorts.studies.requests import last_census
from cohorts.studies.simulate import simulate


@dataclass(frozen=True)
class Job:
    """Either an `analysis`, or a simulation with these `options`."""

    model: Model
    analysis: Analysis | None
    options: dict[str, Any]
    keep: int | None
    carries: bool
    cache: StudyCache
    choices: dict[str, list[object]]  # which reach a worker with the model, so with its own classes
    variables: tuple[str, ...] | None  # to keep; None for all

    def at(self, parameters: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
        """The model and the options of one point."""
        seed = {name: value for name, value in parameters.items() if name == "seed"}
        changes = {name: value for name, value in parameters.items() if name != "seed"}
        changes |= {name: values[changes[name]] for name, values in self.choices.items()}
        return self.model.replace(**changes), self.options | seed

    def run(self, task: Task) -> Record:
        def work() -> Record:
            model, options = self.at(task.arguments)
            if self.analysis:
                return self._record(analysed(model, self.analysis), {})
            return self._simulated(model, options, task.before)

        return attempted(work, self.cache)

    def cut(self, result: xr.Dataset) -> xr.Dataset:
        """The `variables` that a result has, with their coordinates."""
        if self.variables is None:
            return result
        kept = result[[name for name in self.variables if name in result.variables]]
        # The sweep has its own `parameters`, and each point's would outweigh what is kept.
        kept.attrs = {name: x for name, x in result.attrs.items() if name != "parameters"}
        return kept

    def _simulated(self, model: Model, options: dict[str, Any], before: Record | None) -> Record:
        earlier = None if not before or before.failure else dataset_of(before.last_census or before)
        if earlier is not None and earlier.regime == EXTINCT:
            earlier = None  # or every later point would be extinct too
        if earlier is not None:
            options = options | {"initial": restarted(last_census(earlier))}
            options["forcing"] = replace(options["forcing"], past={})  # that of the sweep's start
        run = simulate(model, **options, progress=False)
        verdict = regime_variables(run, model)
        if self.options["until_settled"]:
            verdict[SETTLED_YEAR] = run[SETTLED_YEAR].variable
        if self.carries:
            verdict["carried"] = shared("carried", (), earlier is not None, "")
        if self.keep is not None and self.keep <= self.options["years"]:
            run = run.isel(time=slice(-self.keep * self.options["samples_per_year"], None))
        record = self._record(run, verdict)
        if self.carries and self.variables is not None:
            return record._replace(last_census=record_of(run.isel(time=slice(-1, None)), verdict))
        return record

    def _record(self, result: xr.Dataset, verdict: dict[str, Labelled]) -> Record:
        kept = self.cut(result)
        needed = {*self.cache.names, "point", "failure", "warning"}
        if taken := needed & {*kept.variables, *kept.dims}:
            raise ParameterError(f"The sweep needs the name {taken.pop()!r}, which its result has.")
        record = record_of(kept, verdict)
        if self.analysis and any(name not in kept.variables for name in self.variables or ()):
            return record._replace(on_offer=[*map(str, result.variables)])
        return record

    def settings(self, fingerprints: Fingerprints) -> dict[str, object]:
        """All but the model that decides a point's result, to tell whether a store is its own."""
        options = dict(self.options)
        forcing = options.pop("forcing", None)
        drawn = forcing and forcing.values(seed=0)  # which tells one distribution from another
        return {
            **{name: fingerprints.of(value) for name, value in options.items()},
            "forcing": fingerprints.of([forcing.calendar, drawn]) if drawn else None,
            "analysis": fingerprints.of(self.analysis),
            "keep": self.keep,
            **({} if self.variables is None else {"variables": sorted(self.variables)}),
        }
