"""What each engine gives to studies, and why a model cannot have a study.

This is all that studies know of engines. An engine's parts are named here, and are imported when
they are first needed, because numba is slow to import.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple, cast

from cohorts.core.errors import ParameterError, Unsupported
from cohorts.core.model import Model, default_start, spec
from cohorts.core.run import Method, Request, Run, Start
from cohorts.core.settings import non_default
from cohorts.core.state import State
from cohorts.core.timetable import has_clutches
from cohorts.engines.refusals import obstacles
from cohorts.families.biomass_model import BiomassModel
from cohorts.families.cohort_model import CohortModel
from cohorts.families.harvest import require_harvest_if_selective
from cohorts.families.matrix_model import MatrixModel, Projection
from cohorts.families.methods import Individuals, Mesh, MovingCohorts, Stages
from cohorts.families.projection_model import IntegralProjectionModel
from cohorts.families.stage_model import StageModel

if TYPE_CHECKING:
    from cohorts.core.habitat import Habitats
    from cohorts.core.life_cycle import LifeCycle
    from cohorts.core.replicates import Replicates, Shapes
    from cohorts.engines.lifetime.fixed_lake import FixedLake as FixedLake
    from cohorts.engines.moving.linear.probes import Probes
    from cohorts.engines.steady.problem import SteadyProblem as SteadyProblem
    from cohorts.engines.steady.yearly import YearlyProblem as YearlyProblem


class Engine(NamedTuple):
    """For the models of a family, or only those whose births are, or are not, `continuous`."""

    family: type[Model]
    method: type[Method]
    parts: dict[str, str]
    continuous: bool | None = None


# A family's first method is its default.
ENGINES = [
    Engine(
        CohortModel,
        MovingCohorts,
        {
            "run": "moving.cohort_run:CohortRun",
            "replicates": "moving.cohort_replicates:CohortReplicates",
            "steady_problem": "moving.cohort_problem:CohortProblem",
            "age_classes": "moving.linear.age_classes:age_classes",
            "year_class": "moving.linear.year_class:year_class",
            "probes": "moving.linear.probes:Probes",
            "state_mesh": "moving.linear.state_mesh:StateMesh",
        },
    ),
    Engine(
        CohortModel,
        MovingCohorts,
        {"habitats": "moving.mutants.habitats:CohortHabitats"},
        continuous=False,
    ),
    Engine(
        CohortModel,
        MovingCohorts,
        {
            "constant_lake": "lifetime.constant_lake:ConstantLake",
            "habitats": "lifetime.steady_habitat:SteadyHabitats",
            "fixed_lake": "lifetime.fixed_lake:FixedLake",
        },
        continuous=True,
    ),
    Engine(CohortModel, Mesh, {"run": "moving.run_on_mesh:RunOnMesh"}),
    Engine(CohortModel, Individuals, {"run": "moving.random_run:RandomRun"}),
    Engine(
        IntegralProjectionModel,
        Mesh,
        {
            "run": "mesh.mesh_run:on_mesh",
            "replicates": "mesh.mesh_replicates:MeshReplicates",
            "steady_problem": "mesh.mesh_problem:MeshProblem",
            "life_cycle": "mesh.linear.held:on_mesh",
            "linearised": "mesh.linear.mesh_life_cycle:life_cycles",
            "habitats": "mesh.mutants.habitats:MeshHabitats",
        },
    ),
    Engine(IntegralProjectionModel, MovingCohorts, {"run": "mesh.splitting_run:SplittingRun"}),
    Engine(IntegralProjectionModel, Individuals, {"run": "mesh.random_year:random_run"}),
    Engine(
        MatrixModel,
        Mesh,
        {
            "run": "mesh.matrix_year:matrix_run",
            "replicates": "mesh.mesh_replicates:MeshReplicates",
            "life_cycle": "mesh.linear.held:of_matrix",
            "linearised": "mesh.matrix_year:life_cycles",
        },
    ),
    Engine(
        StageModel,
        Stages,
        {
            "run": "stages.stage_run:StageRun",
            "steady_problem": "stages.stage_problem:StageProblem",
        },
    ),
    Engine(
        BiomassModel,
        MovingCohorts,
        {
            "run": "biomass.biomass_run:BiomassRun",
            "replicates": "biomass.biomass_run:BiomassReplicates",
            "steady_problem": "biomass.biomass_problem:YearlyBiomass",
            "constant_lake": "biomass.biomass_problem:ConstantBiomass",
        },
    ),
    Engine(
        Projection,
        Method,
        {
            "life_cycle": "moving.linear.state_mesh:life_cycle",
            "linearised": "moving.linear.state_mesh:life_cycles",
        },
    ),
]

# The parts that a study can work with. It needs only one of them.
STUDIES = {
    **dict.fromkeys(["simulate", "numerical_error", "extinction_risk"], ("run",)),
    **dict.fromkeys(["equilibrium", "stability_threshold", "continuation"], ("steady_problem",)),
    "reference_points": ("year_class", "life_cycle", "steady_problem"),
    **dict.fromkeys(["invasion_fitness", "evolution"], ("habitats",)),
    **dict.fromkeys(["demography", "life_table"], ("fixed_lake", "age_classes", "life_cycle")),
    **dict.fromkeys(["transients", "ltre", "projection_matrices"], ("life_cycle",)),
    "stochastic_growth_rate": ("linearised",),
    "as_projection": ("state_mesh",),
    "probe": ("probes",),
}

# The options that an IPM's engines read. Any other option of these methods is for cohort models.
_FOR_IPMS: dict[type[Method], set[str]] = {
    MovingCohorts: {"growth_nodes", "merge_width", "offspring_nodes", "max_cohorts"},
    Individuals: {"area", "volume", "classes"},
    Mesh: {"classes"},
}
_FOR_IPMS_ONLY = {"growth_nodes", "classes"}  # but a Mesh has classes for any model
_FOR_BIOMASS = {"compiled", "longest_step", "max_steps"}


def run(model: Model, request: Request) -> Run:
    return cast(Run, _made("run", model, request))


def replicates(model: Model, request: Request, shapes: Shapes) -> Replicates:
    """The engine's own, if it has any that take this model and method, and else a run for each."""
    from cohorts.core.replicates import PlainReplicates  # pandas is slow to import

    with suppress(ParameterError):
        return cast("Replicates", _made("replicates", model, request, shapes))
    return PlainReplicates(model, request, shapes, run)


def steady_problem(
    model: Model, request: Request, varied: Collection[str] = (), period: int = 1
) -> SteadyProblem:
    """The problem, yet to be `solved`. It also serves at other values of `varied` parameters."""
    problem = None
    with suppress(Unsupported):
        problem = constant_lake(model, request, varied)
    if problem is None:  # so it goes by years
        problem = cast("SteadyProblem", _made("steady_problem", model, request, varied))
        return problem.replace(period=period)
    if period > 1:
        raise Unsupported(
            type(model).__name__,
            "nothing in it happens once a year, so its cycles last no whole number of years. "
            "Simulate it, and ask cohorts.regime for their period.",
        )
    return problem


def constant_lake(model: Model, request: Request, varied: Collection[str] = ()) -> SteadyProblem:
    """The steady problem of continuous births, if nothing changes within the year."""
    return cast("SteadyProblem", _made("constant_lake", model, request, varied))


def linearised(model: Model, request: Request) -> Callable[[int], LifeCycle]:
    """A linear model as two matrices, for each year of a run that may be forced."""
    return cast("Callable[[int], LifeCycle]", _made("linearised", model, request))


def life_cycle(model: Model, method: Method, initial: Start | None = None) -> LifeCycle:
    """An unforced model as two matrices. With density dependence, `initial` is held fixed."""
    request = Request(State() if initial is None else initial, 0, 0, 1, method, None)
    return cast("LifeCycle", _made("life_cycle", model, request, initial is not None))


def age_classes(model: Model, request: Request, given: bool) -> list[LifeCycle]:
    """For each species of a cohort model, in the lake of the request's start if that is `given`."""
    return cast("list[LifeCycle]", _made("age_classes", model, request, given))


def habitats(model: Model, request: Request) -> Habitats:
    return cast("Habitats", _made("habitats", model, request))


def fixed_lake(model: Model, request: Request) -> FixedLake:
    """With continuous births: the life of an individual in the lake of the request's start."""
    return cast("FixedLake", _made("fixed_lake", model, request))


def year_class(model: Model, request: Request) -> State:
    """One year's young of a cohort model in which nothing depends on density."""
    return cast(State, _made("year_class", model, request))


def probes(model: Model, request: Request) -> Probes:
    return cast("Probes", _made("probes", model, request))


def state_mesh(model: Model, request: Request, size: int) -> LifeCycle:
    """A cohort model linearised at the request's start, on so many nodes of its first state."""
    return cast("LifeCycle", _made("state_mesh", model, request, size))


def why_not(model: Model, study: str) -> str | None:
    """Why the study cannot take this model, and what to do. None if it can.

    Some reasons show only once the model's functions have been asked, so this sets the model up.
    """
    try:
        require(model, study)
    except Unsupported as refusal:
        return refusal.reason
    reasons = [_tried(model, part) for part in STUDIES[study] if offers(model, part)]
    return reasons[-1] if all(reasons) else None


def require(model: Model, study: str) -> None:
    """Refuse what `why_not` can tell from the model's specification alone."""
    parts = [part for part in STUDIES[study] if offers(model, part)] or STUDIES[study][-1:]
    reasons = [next(obstacles(model, part, offers(model, part)), "") for part in parts]
    if all(reasons):
        raise Unsupported(type(model).__name__, reasons[-1])
    if study == "life_table" and has_clutches(model):
        raise Unsupported(
            type(model).__name__,
            "its clutches share no classes of age. cohorts.demography gives their life expectancy, "
            "net reproductive rate and generation time.",
        )


def offers(model: Model, part: str) -> bool:
    """Whether any engine of the model has such a part."""
    return any(part in engine.parts for engine in _engines_of(model))


def methods_of(model: Model) -> tuple[type[Method], ...]:
    return tuple(dict.fromkeys(x.method for x in _engines_of(model) if x.method is not Method))


def idle_options(model: Model, method: Method) -> dict[str, str]:
    """The options that `method` sets and the model's engine does not read, and what each is for."""
    purposes: dict[str, str] = {}
    if isinstance(model, CohortModel):
        purposes = {} if isinstance(method, Mesh) else dict.fromkeys(_FOR_IPMS_ONLY, "IPMs")
        if not spec(model).continuous_births:
            purposes["cohorts_per_year"] = "continuous births"
    if isinstance(model, BiomassModel):
        purposes = dict.fromkeys(method.parameters.keys() - _FOR_BIOMASS, "models of individuals")
    for kind, read in _FOR_IPMS.items():
        if isinstance(model, IntegralProjectionModel | MatrixModel) and isinstance(method, kind):
            purposes = dict.fromkeys(method.parameters.keys() - read, "cohort models")
    return {name: purposes[name] for name in non_default(method) if name in purposes}


def _engines_of(model: Model) -> list[Engine]:
    births = None, spec(model).continuous_births
    return [x for x in ENGINES if isinstance(model, x.family) and x.continuous in births]


def _made(part: str, model: Model, request: Request, *more: object) -> object:
    able = [engine for engine in _engines_of(model) if part in engine.parts]
    if obstacle := next(obstacles(model, part, bool(able)), ""):
        raise Unsupported(type(model).__name__, obstacle)
    require_harvest_if_selective(model)
    for engine in able:
        if isinstance(request.method, engine.method):
            return resolve_name(f"cohorts.engines.{engine.parts[part]}")(model, request, *more)
    if isinstance(request.method, Mesh):
        raise Unsupported(
            type(model).__name__,
            "on a Mesh, a cohort model can only be run through time. Use cohorts.simulate, or pass "
            "method=cohorts.MovingCohorts().",
        )
    raise ParameterError(
        f"This takes a method without chance, and an IPM on its mesh, so not {request.method}. "
        f"Pass method=cohorts.{able[0].method.__name__}()."
    )


def _tried(model: Model, part: str) -> str:
    """The reason that the engine gives as it makes this part, if any."""
    if part == "state_mesh":  # which is made at an equilibrium
        return _tried(model, "steady_problem")
    if part == "age_classes" and not (spec(model).has_event or spec(model).continuous_births):
        return ""
    method = next(engine.method for engine in _engines_of(model) if part in engine.parts)
    start = (
        State() if part == "linearised" or isinstance(model, Projection) else default_start(model)
    )
    try:
        _made(part, model, Request(start, 0, 1, 1, method(), None))
    except Unsupported as refusal:
        return refusal.reason
    return ""
