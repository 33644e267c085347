"""What an individual of any size would experience in a cohort model's steady lake."""

from collections.abc import Mapping

import xarray as xr

from cohorts.core.datasets import provenance
from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.parameters import whole_number
from cohorts.core.run import Request
from cohorts.core.state import Cohorts, State
from cohorts.engines import registry
from cohorts.families.matrix_model import Projection
from cohorts.families.methods import MovingCohorts
from cohorts.studies.requests import checked_run, study
from cohorts.studies.steady.equilibrium import equilibrium

_RTOL = 1e-8  # well below the error of any mesh that is worth waiting for


@study
def as_projection(
    model: Model, mesh_size: int = 200, *, initial: State | xr.Dataset | None = None
) -> Model:
    """A cohort model at its equilibrium as a linear IPM, for `demography`.

    The mesh has `mesh_size` nodes over the first state, and a quarter as many over the second. Its
    growth rate tends to 1 as that is refined. The search for the equilibrium begins at `initial`.
    """
    size = whole_number("mesh_size", mesh_size, least=4)
    if size > 2000:
        raise ParameterError(f"mesh_size can be 2,000 at most, not {size:,}.")
    request = _season(model, equilibrium(model, initial=initial))
    projection = Projection(of=repr(model), mesh_size=size)
    vars(projection)["_timed_as"] = model
    vars(projection)["_cycle"] = registry.state_mesh(model, request, size)
    return projection


@study
def probe(
    model: Model, individuals: Cohorts | Mapping[str, Cohorts], *, initial: xr.Dataset | None = None
) -> xr.Dataset:
    """The model's outputs and mortality for `individuals`, over (`day`, `probe`).

    They are held in their states through one season, and do not affect the lake. That season
    follows the last census of `initial`, or else the equilibrium. `.mean("day")` averages over it.
    """
    tables = individuals.values() if isinstance(individuals, Mapping) else [individuals]
    if not (tables and all(isinstance(table, Cohorts) and len(table) for table in tables)):
        raise ParameterError("Give the probes as Cohorts(number=[1, ...], ...), with their states.")
    request = _season(model, equilibrium(model) if initial is None else initial)
    return registry.probes(model, request).held_still(individuals).assign_attrs(provenance(model))


def _season(model: Model, census: xr.Dataset) -> Request:
    return checked_run(model, 1, census, MovingCohorts(), _RTOL)[0]
