"""The census that a year leaves unchanged, whether or not a population would settle there."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import xarray as xr

from cohorts.core.errors import (
    NotComputed,
    ParameterError,
    SimulationError,
    collected_warnings,
    warn,
)
from cohorts.core.model import Model, spec
from cohorts.core.parameters import whole_number
from cohorts.core.progress import watched
from cohorts.core.results import OVERRIDABLE, Labelled, labelled, restarted
from cohorts.core.run import Method, Start, current_cache
from cohorts.core.state import State
from cohorts.engines import registry
from cohorts.studies.requests import checked_run, study, without_idle_options
from cohorts.studies.simulate import simulate
from cohorts.studies.steady.neighbours import solved_in_a_fit

# Where no multiplier shows, the survival of the old is the limit to this power. The true radius
# lies between the two.
_BELOW_THE_LIMIT, _CLOSE = 1.12, 0.01
_LONGEST_PERIOD = 256  # years
STABILITY = "spectral_radius", "stable", "multiplier_modulus", "multiplier_angle"  # its variables


@study
def equilibrium(
    model: Model,
    *,
    period: int = 1,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The state that a year leaves unchanged, laid out like one census of a run, and its stability.

    A small disturbance is multiplied each year by the `multiplier_modulus`, and turned by the
    `multiplier_angle`. The equilibrium is `stable` if the largest, the `spectral_radius`, is under
    1. Where that was not computed these are left out, and the attribute `stability` says why. The
    search begins at `initial`, and raises `SimulationError` if it does not converge.

    With a `period` above 1 it is a cycle of so many years, stable or not. The result then has its
    censuses over `time`, and the multipliers are those of the whole cycle.

    Ctrl-C or SIGTERM raises `Interrupted`, whose `partial` is the equilibrium if that is found.
    """
    request, result = checked_run(model, 1, initial, method)[0], None
    if (period := whole_number("period", period, least=1)) > _LONGEST_PERIOD:
        raise ParameterError(f"period can be {_LONGEST_PERIOD} years at most, not {period:,}.")
    cache = current_cache.get()
    with watched(progress, lambda: result) as evaluations:
        evaluations.begin(0, "evaluation")

        def search() -> registry.SteadyProblem:
            problem = registry.steady_problem(model, request, period=period)
            empty = _is_environment_alone(model, request.initial)
            return problem.replace(count=evaluations.count).solved(empty=empty)

        if cache and cache.equilibria is not None and initial is None:
            problem = solved_in_a_fit(cache, model, f"{request.method} {period}", search)
        else:
            problem = search()
        result = checked_census(problem, request.method, over_time=period > 1)
        result.attrs |= {"period": period} if period > 1 else {}
        if "time" not in result.coords:  # it has only summaries
            result = _with_cohorts(problem, request.method, result)
        residual, span = abs(problem.residual).max(), "a year" if period == 1 else "the period"
        result["misfit"] = labelled((), residual, "", f"greatest relative change in {span}")
        if cache and not cache.reads_stability:
            return result
        try:
            return result.assign(_stability(problem.accurate().looking_further()))
        except NotComputed as reason:
            warn(
                f"The stability of this equilibrium was not computed, since {reason}. Simulate it."
            )
            return result.assign_attrs(stability=f"not computed: {reason}")


def checked_census(
    problem: registry.SteadyProblem, method: Method, thorough: bool = True, over_time: bool = False
) -> xr.Dataset:
    """A solved problem from year 0 on, once the model's own years or rates leave it unchanged."""

    def checked(problem: registry.SteadyProblem) -> xr.Dataset:
        problem.check(thorough)
        census = census_of(problem, method, over_time)
        if "time" in census.coords:  # so it is from a run
            problem.require_no_change(census.isel(time=-1) if over_time else census)
        return census

    with suppress(SimulationError):
        return checked(problem)
    return checked(problem.polished())


def census_of(
    problem: registry.SteadyProblem, method: Method, over_time: bool = False
) -> xr.Dataset:
    """The problem's own summaries, or else the censuses that follow, each with its year's catch."""
    if summaries := problem.summaries():
        return xr.Dataset(summaries)
    return _run_from(problem, method, problem.period, slice(1, None) if over_time else -1)


def _run_from(
    problem: registry.SteadyProblem, method: Method, years: int, times: slice | int = -1
) -> xr.Dataset:
    model, method = problem.model, without_idle_options(problem.model, method)
    run = simulate(
        model, years, initial=problem.state(), method=method, rtol=problem.rtol, progress=False
    )
    for name in ("rtol", "years_requested"):  # a run from here should not inherit so tight an rtol
        run.attrs.pop(name, None)
    return restarted(run.isel(time=times))


def _with_cohorts(
    problem: registry.SteadyProblem, method: Method, summaries: xr.Dataset
) -> xr.Dataset:
    """Continuous births, cut into cohorts. A year's run shares out the catch among them."""
    census = _run_from(problem, method, 0).assign(summaries.variables)
    if "catch_by_size" not in census or hasattr(problem.model, "catch_by_size"):
        return census
    with collected_warnings():  # about a run that is not returned
        year = _run_from(problem, method, 1).reindex(cohort=census.cohort)
    landed = year.catch_by_size.sum("cohort")
    year.catch_by_size[:] *= summaries["catch_number"].variable / landed.where(landed > 0, 1)
    return census.assign(
        {x: year[x] for x in OVERRIDABLE if x in year and "cohort" in year[x].dims}
    )


def _is_environment_alone(model: Model, start: Start) -> bool:
    if not spec(model).environment:
        return False
    if isinstance(start, xr.Dataset):
        return not np.any(start.get("number", start.get("births", 1)) > 0)
    tables = start.cohorts.values() if isinstance(start.cohorts, Mapping) else [start.cohorts]
    return not any(table is None or table.number.any() for table in tables)


def _stability(problem: registry.SteadyProblem) -> dict[str, Labelled]:
    exponents = problem.leading_exponents()
    moduli, about = np.exp(exponents.real), "largest modulus of the multipliers"
    if exponents[0].real == problem.fading_limit() > -np.inf:
        about = "upper limit of the multipliers' modulus"
        if moduli[0] - moduli[0] ** _BELOW_THE_LIMIT > _CLOSE:
            warn(
                f"The equilibrium is stable, and its spectral_radius of {moduli[0]:.3f} is only an "
                "upper limit: disturbances fade about as fast as the old die, or faster.",
                topic="upper limit",
            )
    step = "yearly" if problem.period == 1 else f"{problem.period}-yearly"
    return {
        "spectral_radius": labelled((), moduli[0], "", about),
        "stable": labelled((), problem.is_stable(), "", "whether small disturbances die away"),
        "multiplier_modulus": labelled("multiplier", moduli, "", f"{step} factor on a disturbance"),
        "multiplier_angle": labelled(
            "multiplier", exponents.imag, "rad", f"its {step} turn; the period is 2π over this"
        ),
    }
