"""Fitting a model's parameters to observations."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing, suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.datasets import cut_short
from cohorts.core.errors import FileError, ParameterError, collected_warnings, suggestion, warn
from cohorts.core.model import Model
from cohorts.core.parameters import whole_number
from cohorts.core.progress import Progress, watched
from cohorts.core.run import Method
from cohorts.io.results.store import Store
from cohorts.io.writing import AnyPath
from cohorts.parallel.fingerprints import Fingerprints
from cohorts.parallel.local import start_early
from cohorts.parallel.pool import Pool, local_processes, pool_for
from cohorts.parallel.resuming import Identity, check_stored_result, identity, require_seed
from cohorts.parallel.worker import one_thread
from cohorts.studies.analysis import Analysis
from cohorts.studies.fitting.findings import Findings
from cohorts.studies.fitting.fit_result import fit_result
from cohorts.studies.fitting.laplace import suits_laplace
from cohorts.studies.fitting.likelihood import Initial, checked_particles
from cohorts.studies.fitting.observed import Observations
from cohorts.studies.fitting.process_findings import ProcessFindings
from cohorts.studies.fitting.process_result import with_process_error
from cohorts.studies.fitting.random_trials import RandomTrials, has_process_error
from cohorts.studies.fitting.steps import run_step
from cohorts.studies.fitting.trials import Trials
from cohorts.studies.fitting.verdict import Verdict
from cohorts.studies.requests import checked_seed

if TYPE_CHECKING:
    from distributed import Client

_INTERVALS = ("curvature", "profile", "bootstrap")
_FEWEST_REFITS = 100  # with fewer, the limits of a 95% interval are its extremes
_MOST_SEARCHES, _MOST_DRAWS = 100_000, 10_000_000  # a search is a start, or a bootstrap's refit
_WITHOUT, _WITH_PROCESS_ERROR = (8, 1000), (2, 200)  # starts and draws, unless they are given
_BYTES_PER_DRAW = 64  # of one parameter, with the copies that are made in drawing it


def fit(
    model: Model,
    observations: Observations,
    parameters: Mapping[str, tuple[float, float]],
    *,
    initial: Initial = None,
    forcing: object = None,
    method: Method | None = None,
    rtol: float | None = None,
    analysis: Analysis | None = None,
    starts: int | None = None,
    intervals: str = "curvature",
    draws: int | None = None,
    particles: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    client: Client | None = None,
    store: AnyPath | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate `parameters` by maximum likelihood, with standard errors and 95% intervals.

    observations
        An `Observed` or an `ObservedSizes`, or a list of them. The run lasts until the last.
    parameters
        The bounds of each, as in `{"voracity": (50, 800)}`. If the lower is above 0, the search and
        the intervals are on a logarithmic scale.
    initial
        As in `simulate`, or a function from each trial's model to its start, such as `equilibrium`.
    forcing
        As in `simulate`. What is random in it is process error, which is integrated out. The
        result then has each year's values and the population's history, and
        `simulate(initial=fit)` makes a forecast.
    analysis
        In place of a simulation, any function from a model to a Dataset.
    starts
        How many searches to make: by default 8, or 2 with process error. The first begins at the
        model's own values.
    intervals
        "curvature" of the likelihood at the estimate, its "profile", or a "bootstrap".
    draws
        How many sets of parameters to draw: by default 1,000, or 200 with process error, where
        each takes a run. A bootstrap makes one fit for each.
    particles
        Search with a particle filter that has so many, in place of Laplace's approximation. By
        default that is done only for a chaotic model, or for process error in discrete steps.
    seed
        Fixes the starts and the draws. Without it one is drawn, and recorded in the result.
    workers, client, store
        As in `sweep`. With a store, the same call again goes on from where it was stopped.

    The other keywords are those of `simulate`. An estimate that cannot be trusted is warned of,
    and has NaN for its interval. Ctrl-C raises `Interrupted`, whose `partial` is the best so far.
    """
    if intervals not in _INTERVALS:
        raise ParameterError(
            f"There are no {intervals!r} intervals. {suggestion(intervals, _INTERVALS)}"
        )
    is_random = has_process_error(model, forcing)
    usual_starts, usual_draws = _WITH_PROCESS_ERROR if is_random else _WITHOUT
    starts = _checked_count("starts", usual_starts if starts is None else starts, 1, _MOST_SEARCHES)
    limits = (_FEWEST_REFITS, _MOST_SEARCHES) if intervals == "bootstrap" else (1, _MOST_DRAWS)
    draws = _checked_count("draws", usual_draws if draws is None else draws, *limits)
    particles = checked_particles(particles, is_random)
    if is_random and intervals == "bootstrap":
        raise ParameterError('There is no bootstrap with process error. Pass intervals="profile".')
    require_seed(store, seed)
    seed = checked_seed(seed)
    at_once = {"curvature": starts, "profile": max(starts, 2), "bootstrap": draws}[intervals]
    processes = local_processes(workers, client, at_once)
    start_early(processes)
    options = {"initial": initial, "forcing": forcing, "method": method, "rtol": rtol}
    with watched(False), one_thread():  # a first trial that is stopped is no partial fit
        kind = RandomTrials if is_random else Trials
        trials = kind(model, observations, parameters, analysis, **options)
        if isinstance(trials, RandomTrials) and not (particles or suits_laplace(trials)):
            particles = trials.affordable
    if isinstance(trials, RandomTrials) and particles:
        trials.require_room(particles)
    _require_enough_data(trials)
    memory.require(
        _BYTES_PER_DRAW * draws * len(trials.bounds), f"{draws:,} draws need", "Ask for fewer."
    )
    findings = Findings(trials, starts, draws, seed, particles)
    _require_a_smooth_likelihood(findings, intervals)
    settings, now = ({}, {}) if store is None else _identity(findings, client)

    with closing(Store(store, "fit")) as kept, one_thread():
        kept.begin(settings, {"study": "fit", "circumstances": now})
        with (
            watched(progress, lambda: _best_so_far(findings, kept)) as steps,
            pool_for(partial(run_step, trials, seed), model, processes, client) as pool,
        ):
            search = findings.phases["search"]
            if kept.succeeded(search.numbers.stop)[first := search.numbers.start]:
                check_stored_result(kept, pool, search.task(first), "step 1 of the search", now)
            _search(findings, pool, kept, steps)
            if findings.has_met_chaos and isinstance(trials, RandomTrials):
                findings = Findings(trials, starts, draws, seed, trials.affordable)
                _require_a_smooth_likelihood(findings, intervals)
                _search(findings, pool, kept, steps)
            if intervals != "curvature":
                pool.map_into(kept, findings.phases[intervals], steps, f"{intervals} step")
                findings.gather(intervals, kept)
            return _result(findings, pool, steps)


def _search(findings: Findings, pool: Pool, store: Store, steps: Progress) -> None:
    pool.map_into(store, findings.phases["search"], steps, "search step")
    findings.gather("search", store)
    findings.examine()


def _require_a_smooth_likelihood(findings: Findings, intervals: str) -> None:
    if findings.particles and intervals == "profile":
        raise ParameterError(
            "This fit needs a particle filter, whose likelihood is too noisy for a profile. Leave "
            "out intervals=, or fit at several fixed values of the parameter."
        )


def _checked_count(name: str, given: object, least: int, most: int) -> int:
    if (count := whole_number(name, given, least)) > most:
        raise ParameterError(f"{name} can be at most {most:,}, not {count:,}. Ask for fewer.")
    return count


def _require_enough_data(trials: Trials) -> None:
    values = sum(x.count for x in trials.observations)
    unknowns = trials.n_estimated
    if values < unknowns:
        raise ParameterError(
            f"{values} observed values cannot determine {unknowns} parameters, counting the scales "
            "and errors. Fit fewer, or add data."
        )


def _identity(findings: Findings, client: Client | None) -> Identity:
    fingerprints, trials = Fingerprints(), findings.trials
    given = {
        "the observations": trials.observations,
        "the bounds": trials.bounds,
        "analysis": trials.analysis,
        **trials.options,
    }
    if isinstance(trials, RandomTrials):
        given |= {"the process error": trials.process.sources, "particles": findings.particles}
    settings = {name: fingerprints.of(value) for name, value in given.items()}
    counts = {"starts": len(findings.ends), "seed": findings.seed}
    return identity(trials.model, settings | counts, fingerprints, client)


def _result(
    findings: Findings, pool: Pool | None = None, steps: Progress | None = None
) -> xr.Dataset:
    verdict = Verdict(findings)
    process = (
        ProcessFindings(findings, verdict) if isinstance(findings.trials, RandomTrials) else None
    )
    if process and pool and steps:
        process.examine(pool, steps)
    with collected_warnings() as of_the_run:
        run = process.run() if process else findings.trials.result_at(findings.point)
    result = fit_result(findings, verdict, run)
    if process:
        has_draws = bool(result.draws.notnull().all())
        result = with_process_error(result, process, run, has_draws)
    for message in dict.fromkeys(of_the_run):
        if message not in findings.trials.remarks:
            warn(f"At the estimate: {message}")
    if result.failed_trials > result.trials / 2:
        warn(
            f"{result.failed_trials.item()} of {result.trials.item()} trials failed, so the search "
            f"saw little. Narrow the bounds. The first: {result.attrs['first_failure']}"
        )
    for doubt, _ in verdict.doubts:
        if doubt not in findings.trials.remarks:
            warn(doubt)
    return result


def _best_so_far(findings: Findings, store: Store) -> xr.Dataset | None:
    with suppress(FileError):  # the store itself may be gone
        if not findings.runs:
            findings.gather("search", store)
    if not np.isfinite(findings.minima).any():
        return None
    with collected_warnings():
        return cut_short(_result(findings), "The estimates are only the best so far.")
