"""Which engine runs which family by which method."""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, cast

from cohorts.core.errors import ParameterError
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import Model
from cohorts.core.run import Method, Request, Run, YearlyMap
from cohorts.core.state import State
from cohorts.families.cohort_model import CohortModel
from cohorts.families.matrix_model import MatrixModel, Projection
from cohorts.families.methods import Individuals, Mesh, MovingCohorts, Stages
from cohorts.families.projection_model import IntegralProjectionModel
from cohorts.families.stage_model import StageModel

# A family's first method is its default. The engines' parts are given by name, and imported when
# they are first needed, because numba is slow to import.
ENGINES: dict[tuple[type[Model], type[Method]], dict[str, str]] = {
    (CohortModel, MovingCohorts): {
        "run": "moving.cohort_run:CohortRun",
        "yearly_map": "moving.cohort_map:CohortMap",
    },
    (CohortModel, Individuals): {"run": "moving.random_run:RandomRun"},
    (IntegralProjectionModel, Mesh): {
        "run": "mesh.mesh_run:on_mesh",
        "yearly_map": "mesh.mesh_map:MeshMap",
        "life_cycles": "mesh.linear.mesh_life_cycle:life_cycles",
    },
    (IntegralProjectionModel, MovingCohorts): {"run": "mesh.splitting_run:SplittingRun"},
    (IntegralProjectionModel, Individuals): {"run": "mesh.random_year:random_run"},
    (MatrixModel, Mesh): {
        "run": "mesh.matrix_year:matrix_run",
        "life_cycles": "mesh.matrix_year:life_cycles",
    },
    (StageModel, Stages): {"run": "stages.stage_run:StageRun"},
}

# The options that an IPM's engines read. Any other option of these methods is for cohort models.
_FOR_IPMS: dict[type[Method], set[str]] = {
    MovingCohorts: {"growth_nodes", "merge_width", "offspring_nodes", "max_cohorts"},
    Individuals: {"area", "volume", "classes"},
}
_FOR_IPMS_ONLY = {"growth_nodes", "classes"}


def idle_options(model: Model, method: Method) -> dict[str, str]:
    """The options that `method` sets and the model's engine does not read, and what each is for."""
    purposes: dict[str, str] = {}
    if isinstance(model, CohortModel):
        purposes = dict.fromkeys(_FOR_IPMS_ONLY, "IPMs")
        if not model._continuous:
            purposes["cohorts_per_year"] = "continuous births"
    for kind, read in _FOR_IPMS.items():
        if isinstance(model, IntegralProjectionModel) and isinstance(method, kind):
            purposes = dict.fromkeys(kind._declared.keys() - read, "cohort models")
    return {name: purposes[name] for name in method._changed() if name in purposes}


def methods_of(model: Model) -> tuple[type[Method], ...]:
    return tuple(method for family, method in ENGINES if isinstance(model, family))


def begin_run(model: Model, request: Request) -> Run:
    return cast(Run, _engine("run", model, request, "{} has no years to run."))


def yearly_map(model: Model, request: Request) -> YearlyMap:
    """The year as a function of a vector, for finding its fixed point."""
    refusal = (
        "equilibrium cannot solve a {}. For a linear model use demography; for any "
        "other, simulate it and ask cohorts.regime."
    )
    return cast(YearlyMap, _engine("yearly_map", model, request, refusal))


def life_cycles(model: Model, request: Request) -> Callable[[int], LifeCycle]:
    """A linear model as two matrices, for each year of a run that may be forced."""
    if isinstance(model, Projection):
        return lambda year: request.model_for(year, model)._cycle
    refusal = (
        "{} is not a linear model of classes or stages. Use cohorts.simulate, cohorts.equilibrium "
        "for a steady state, or cohorts.as_projection to make one of a cohort model."
    )
    return cast(Callable[[int], LifeCycle], _engine("life_cycles", model, request, refusal))


def life_cycle(model: Model, method: Method) -> LifeCycle:
    return life_cycles(model, Request(State(), 0, 0, 1, method, None))(0)


def _engine(part: str, model: Model, request: Request, refusal: str) -> Any:
    able = {m: x[part] for (kind, m), x in ENGINES.items() if isinstance(model, kind) and part in x}
    for method, name in able.items():
        if isinstance(request.method, method):
            return resolve_name(f"cohorts.engines.{name}")(model, request)
    for method in able:
        raise ParameterError(
            f"This takes a method without chance, and an IPM on its mesh, so not {request.method}. "
            f"Pass method=cohorts.{method.__name__}()."
        )
    raise ParameterError(refusal.format(type(model).__name__))
