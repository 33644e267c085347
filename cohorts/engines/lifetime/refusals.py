"""What a life history cannot tell."""

from __future__ import annotations

from cohorts.core.errors import ParameterError
from cohorts.core.run import Method
from cohorts.engines.moving.newborn import depends_on_the_moment
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts


def require_a_constant_lake(model: CohortModel, method: Method) -> None:
    name = type(model).__name__
    if not (isinstance(method, MovingCohorts) and method.compiled):
        raise ParameterError(
            f"The life history of {name} is followed in compiled code and without chance, so not "
            f"with {method}. Pass method=cohorts.MovingCohorts()."
        )
    if depends_on_the_moment(model):
        raise ParameterError(
            f"The newborn of {name} depend on the mother or the lake, so with continuous births no "
            "one life history stands for all. Simulate the model, and ask cohorts.regime."
        )
    pulses = {
        "a fecundity": callable(getattr(model, "fecundity", None)),
        "an after_spawning": type(model).after_spawning is not CohortModel.after_spawning,
        f"a {model._harvest_kind}": model._harvest_kind in ("harvest_rate", "harvest_quota"),
    }
    for pulse in (pulse for pulse, has in pulses.items() if has):
        raise ParameterError(
            f"{name} has continuous births and also {pulse}, which acts once a year, so its lake "
            "is never constant. Simulate the model, and ask cohorts.regime."
        )
