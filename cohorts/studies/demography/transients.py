"""How far a population strays from its long-run growth before it has the stable distribution.

For a start n that adds up to 1, the amplification at time t is Σ (A / λ)^t n. Reactivity is its
value after one step, and inertia its limit v·n. The bounds are over all starts, and are reached
with everyone in one class (Stott, Townley & Hodgson 2011).
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import xarray as xr

from cohorts.core.datasets import dataset
from cohorts.core.errors import ParameterError, warn
from cohorts.core.life_cycle import LifeCycle, step_unit
from cohorts.core.model import Model
from cohorts.core.results import Labelled, labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.studies.demography.environments import checked_cycle, starting_shares
from cohorts.studies.demography.quantities import Quantities, Undefined, unless_undefined
from cohorts.studies.requests import study

_SETTLED = 1e-5  # no amplification is then further from its limit than this share of it
_MOST_STEPS = 2000

_MEANINGS = {
    "damping_ratio": "λ over the modulus of the next eigenvalue",
    "amplification": "number, relative to a stable population",
    "reactivity": "amplification after one step",
    "inertia": "amplification in the long run",
    "max_amplification": "greatest amplification at any time",
    "max_attenuation": "least amplification at any time",
    "keyfitz_delta": "share of the start that is out of place in the stable distribution",
}


@study
def transients(
    model: Model, *, initial: State | xr.Dataset | None = None, method: Method | None = None
) -> xr.Dataset:
    """The `damping_ratio`, and the `reactivity` and `inertia` of the start `initial`.

    `amplification` is the number over `time`, relative to a stable population. The bounds over all
    starts are named `<name>_lower` and `<name>_upper`, and need no `initial`. With density
    dependence, `initial` is also the population that is held fixed.
    """
    cycle, method = checked_cycle(model, method, initial)
    life = Quantities(model, cycle)
    try:
        stable, value = life.stable_distribution, life.reproductive_value
    except Undefined as reason:
        raise ParameterError(f"There is no one long run to compare with: {reason}.") from None
    start = stable if initial is None else starting_shares(cycle, initial)

    course = islice(_amplifications(cycle, life.population_growth_rate, value), _MOST_STEPS + 1)
    own, lower, upper = np.transpose([(x @ start, x.min(), x.max()) for x in course])
    if len(own) > _MOST_STEPS and not life.periodic:
        warn(
            f"The transients have not died away after {_MOST_STEPS:,} steps. max_amplification and "
            "max_attenuation, and their bounds, may miss a later extreme."
        )
    found = _indices(lower, value.min(), "_lower") | _indices(upper, value.max(), "_upper")
    del found["max_amplification_lower"], found["max_attenuation_upper"]  # which bound nothing
    if initial is not None:
        distance = _labelled("keyfitz_delta", np.abs(start - stable).sum() / 2)
        found = _indices(own, float(value @ start), "") | distance | found
    with unless_undefined("damping_ratio"):
        found = _labelled("damping_ratio", life.damping_ratio) | found
    time = shared("time", "time", np.arange(float(len(own))), step_unit(cycle.time_step))
    return dataset("transients", found, {"time": time}, model, method, **life.review())


def _amplifications(cycle: LifeCycle, growth: float, value: Floats) -> Iterator[Floats]:
    """At each time, that of a start in each class. They tend to the reproductive values."""
    descendants = np.ones(cycle.size)
    yield descendants
    while True:
        yield (descendants := cycle.project(descendants, backwards=True) / growth)
        if np.allclose(descendants, value, rtol=_SETTLED, atol=_SETTLED / 10):
            return


def _indices(course: Floats, limit: float, bound: str) -> dict[str, Labelled]:
    return {
        **_labelled("amplification", course, bound),
        **_labelled("reactivity", course[1], bound),
        **_labelled("inertia", limit, bound),
        **_labelled("max_amplification", max(course.max(), limit), bound),
        **_labelled("max_attenuation", min(course.min(), limit), bound),
    }


def _labelled(name: str, values: Floats | float, bound: str = "") -> dict[str, Labelled]:
    about = _MEANINGS[name] + (f": {bound[1:]} bound" if bound else "")
    return {name + bound: labelled(("time",) * np.ndim(values), values, "", about)}
