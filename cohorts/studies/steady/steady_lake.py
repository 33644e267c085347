"""What an individual of any size would experience in a cohort model's steady lake."""

from __future__ import annotations

from collections.abc import Mapping

import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.provenance import provenance
from cohorts.core.run import Request
from cohorts.core.state import Cohorts, State
from cohorts.engines.moving.newborn import depends_on_the_moment
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts
from cohorts.studies.requests import checked_run, require_model, whole_number
from cohorts.studies.steady.equilibrium import equilibrium
from cohorts.studies.steady.probes import Probes
from cohorts.studies.steady.state_mesh import project

_RTOL = 1e-8  # well below the error of any mesh that is worth waiting for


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
    model = _cohort_model(model, "as_projection")
    if model._continuous:
        raise ParameterError(
            "as_projection needs a pulse of births, and these births are continuous. Pass the "
            "model to demography as it is, with initial=cohorts.equilibrium(model)."
        )
    if model.species:
        raise ParameterError("as_projection takes a model of one species.")
    if model._category_values or depends_on_the_moment(model):
        raise ParameterError(
            "as_projection takes a model without categories, whose newborn depends on neither the "
            "mother nor the lake."
        )
    return project(model, _season(model, equilibrium(model, initial=initial)), size)


def probe(
    model: Model, individuals: Cohorts | Mapping[str, Cohorts], *, initial: xr.Dataset | None = None
) -> xr.Dataset:
    """The model's outputs and mortality for `individuals`, over (`day`, `probe`).

    They are held in their states through one season, and do not affect the lake. That season
    follows the last census of `initial`, or else the equilibrium. `.mean("day")` averages over it.
    """
    model = _cohort_model(model, "probe")
    tables = individuals.values() if isinstance(individuals, Mapping) else [individuals]
    if not (tables and all(isinstance(table, Cohorts) and len(table) for table in tables)):
        raise ParameterError("Give the probes as Cohorts(number=[1, ...], ...), with their states.")
    request = _season(model, equilibrium(model) if initial is None else initial)
    return Probes(model, request).held_still(individuals).assign_attrs(provenance(model))


def _cohort_model(model: Model, study: str) -> CohortModel:
    require_model(model)
    if not isinstance(model, CohortModel):
        raise ParameterError(f"{study} takes a cohort model, which {type(model).__name__} is not.")
    return model


def _season(model: CohortModel, census: xr.Dataset) -> Request:
    return checked_run(model, 1, census, MovingCohorts(), _RTOL)[0]
