"""Puts into words where a run of moving cohorts broke down, and what to try."""

import numpy as np

from cohorts.compiler.kernels.equations import Output
from cohorts.core import seasons
from cohorts.core.model import spec
from cohorts.core.run import Method
from cohorts.engines.moving import cohort_cycle
from cohorts.engines.moving.cohort_table import (
    BIRTH_YEAR,
    SPECIES,
    PopulationArrays,
    cohort_in,
    outputs_in,
)
from cohorts.families.cohort_model import CohortModel
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import Stepper


def too_many_cohorts(model: CohortModel, method: Method) -> str:
    fewer = "gather the births into fewer, " if spec(model).continuous_births else ""
    if "merge_width" in method.parameters:
        fewer += "let those that are alike merge with a merge_width, "
    return (
        f"There are more than {method.parameters['max_cohorts']} cohorts. Raise extinction_density "
        f"so that the old ones are removed, {fewer}or pass "
        f"method={type(method).__name__}(max_cohorts=...)."
    )


def explain(
    status: int, model: CohortModel, method: Method, p: PopulationArrays, s: Stepper
) -> str:
    when = seasons.when(model, int(p.plan.year), float(s.now.time))
    if status == cohort_cycle.BAD_SPAWNING:
        if spec(model).yearly and s.now.time == p.plan.season_length:
            when = f"At the end of year {p.plan.year}"
        return f"{when}, {_spawning(model, p, s)}"
    what, not_finite = _culprit(model, p, s)
    if s.now.steps > s.now.max_steps:
        return (
            f"{when}, the run gave up after {s.now.max_steps:,} steps, held back by {what}. "
            "Look for a rate that is extremely fast or that switches back and forth. Or try a "
            f"looser rtol, or method={type(method).__name__}(max_steps=...)."
        )
    if not_finite:
        return (
            f"{when}, {what} is NaN or infinite. Look for a division by zero, the root, power or "
            "log of a negative number, or a parameter that is far too large. "
            "Check the model's functions: with "
            f"method={type(method).__name__}(compiled=False) you can print from them."
        )
    return (
        f"{when}, {what} changes too fast for any step. Look for a rate that grows without bound, "
        "or try a looser rtol."
    )


def negative_rates(
    outputs: list[Output], p: PopulationArrays, s: Stepper
) -> dict[str, tuple[float, float]]:
    """Each negative rate's value and time, just after OBSERVE. The samples may miss it."""
    found = {}
    for (name, _), row in zip(outputs, outputs_in(p), strict=True):
        least = row[: p.system.size.count].min()
        if least < 0 and name in ("mortality", "birth_rate"):
            found[name] = least, p.plan.year + s.now.time / p.plan.season_length
    return found


def _culprit(model: CohortModel, p: PopulationArrays, s: Stepper) -> tuple[str, bool]:
    """The rate that stopped the last step, and whether it did so by not being finite."""
    first, row = whole_blocks(len(p.lake)), int(p.system.size.row)
    broken = ~np.isfinite(s.slopes[:, : s.now.variables])
    if not_finite := bool(broken.any()):
        # A fault spreads through the sums to mortality and the environment, so it is likeliest to
        # have begun in a state, and in the earliest stage.
        places = np.flatnonzero(broken[broken.any(axis=1)][0])
        growing, dying = places[places >= first + row], places[places >= first]
        place = next(int(group[0]) for group in (growing, dying, places) if len(group))
    else:
        place = int(np.argmax(s.error[: s.now.variables]))
    if place < first:
        name = [*spec(model).environment, *["births"] * len(p.lake)][place]
        return f"the rate of {name} (at {s.y[place]:.4g})", not_finite
    variable, i = divmod(place - first, row)
    if variable == 0 and cohort_in(p, s.y, i).share:
        return f"the rate of births into {_cohort(model, p, s, i)}", not_finite
    rate = ["the mortality", *(f"the growth of {name}" for name in spec(model).states)][variable]
    return f"{rate} of {_cohort(model, p, s, i)}", not_finite


def _spawning(model: CohortModel, p: PopulationArrays, s: Stepper) -> str:
    fecundity = p.observed[: p.system.size.count]
    if len(bad := np.flatnonzero(~(np.isfinite(fecundity) & (fecundity >= 0)))):
        return (
            f"the fecundity of {_cohort(model, p, s, int(bad[0]))} is {fecundity[bad[0]]:.4g}. "
            "Make the model's fecundity a finite number from 0 up."
        )
    return "the births are too many to count. Nothing limits this population: run fewer years."


def _cohort(model: CohortModel, p: PopulationArrays, s: Stepper, i: int) -> str:
    i = min(i, int(p.system.size.count) - 1)  # the last lanes are copies
    with np.errstate(all="ignore"):
        cohort = cohort_in(p, s.y, i)
        listed = f"number {cohort.number:.4g}, {spec(model).states_in_words(cohort.states, 4)}"
    kind = f"{model.species[int(p.table[SPECIES, i])]} " if model.species else ""
    if not spec(model).yearly:
        return (
            f"the {kind}cohort born at {p.table[BIRTH_YEAR, i] * model.season_length:g} ({listed})"
        )
    return f"the {kind}cohort born in year {p.table[BIRTH_YEAR, i]:g} ({listed})"
