"""The census that a year leaves unchanged, whether or not a population would settle there."""

import numpy as np
import xarray as xr

from cohorts.core.errors import NotComputed, warn
from cohorts.core.model import Model
from cohorts.core.results import labelled, restarted
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.engines import registry
from cohorts.studies.requests import checked_run, study, without_idle_options
from cohorts.studies.simulate import simulate


@study
def equilibrium(
    model: Model, *, initial: State | xr.Dataset | None = None, method: Method | None = None
) -> xr.Dataset:
    """The state that a year leaves unchanged, laid out like one census of a run, and its stability.

    A small disturbance is multiplied each year by the `multiplier_modulus`, and turned by the
    `multiplier_angle`. The equilibrium is `stable` if the largest, the `spectral_radius`, is under
    1. Where that was not computed these are left out, and the attribute `stability` says why. The
    search begins at `initial`, and raises `SimulationError` if it does not converge.
    """
    request = checked_run(model, 1, initial, method)[0]
    problem = registry.steady_problem(model, request).solved()
    problem.check()
    result = census_of(problem, request.method)
    misfit = labelled((), abs(problem.residual).max(), "", "greatest relative change in a year")
    try:
        exponents = problem.accurate().leading_exponents()
    except NotComputed as reason:
        warn(f"The stability of this equilibrium was not computed, since {reason}. Simulate it.")
        return result.assign(misfit=misfit).assign_attrs(stability=f"not computed: {reason}")
    moduli, about = np.exp(exponents.real), "largest modulus of the multipliers"
    if exponents[0].real == problem.fading_limit() > -np.inf:
        about = "upper limit of the multipliers' modulus"
    return result.assign(
        spectral_radius=labelled((), moduli[0], "", about),
        stable=labelled((), moduli[0] < 1, "", "whether small disturbances die away"),
        misfit=misfit,
        multiplier_modulus=labelled("multiplier", moduli, "", "yearly factor on a disturbance"),
        multiplier_angle=labelled(
            "multiplier", exponents.imag, "rad", "its yearly turn; the period is 2π over this"
        ),
    )


def census_of(problem: registry.SteadyProblem, method: Method) -> xr.Dataset:
    """A solved problem, laid out like one census of a run, as year 0."""
    model, summaries = problem.model, problem.summaries()
    run = simulate(
        model,
        0 if summaries else 1,  # one more year, so that its recruits and fecundities are known
        initial=problem.state(),
        method=without_idle_options(model, method),
        rtol=problem.rtol,
        progress=False,
    )
    result = restarted(run.isel(time=-1)).assign(summaries)
    for name in ("rtol", "years_requested"):  # a run from here should not inherit so tight an rtol
        result.attrs.pop(name, None)
    return result
