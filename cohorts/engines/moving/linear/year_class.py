"""One year's young of a cohort model, whose lives do not depend on anyone else."""

from cohorts.compiler.kernels.trace_model import trace_model
from cohorts.compiler.tracing import formulas
from cohorts.core.errors import ModelError, Unsupported
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import State
from cohorts.engines.moving.cohort_start import as_state
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.cohort_model import CohortModel, newborn_varies
from cohorts.families.fleets import quota_fleets


def year_class(model: CohortModel, request: Request) -> State:
    """The young, whose numbers add up to 1 for each species."""
    by_density = spec(model).environment or newborn_varies(model) or quota_fleets(model)
    if by_density or _feels_others(model):
        raise Unsupported(type(model).__name__, "it is density dependent. Use cohorts.equilibrium.")
    young = newborn_table(model, request.method.parameters["offspring_nodes"])
    return as_state(model, young, young[0, :0], year=0)


def _feels_others(model: CohortModel) -> bool:
    try:
        equations = trace_model(model)
    except ModelError:  # it can only run uncompiled, so there is no telling
        return True
    own = [equations.cohort_rates[1:], equations.spawning, equations.outputs.values()]
    used = {x.operation for rates in own for x in formulas.walk(rates)}
    return equations.reads_time or not used.isdisjoint({"total", "pair_total"})
