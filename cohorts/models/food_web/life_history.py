"""How large the stages of a fish are, how biomass moves between them, and which are caught."""

import math
from typing import TYPE_CHECKING

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.model import spec
from cohorts.core.state import Floats
from cohorts.models.food_web.web import FISH, Web, nodes_by_species

if TYPE_CHECKING:
    from cohorts.models.food_web.web_model import FoodWeb


def check(model: FoodWeb, stages: int) -> None:
    if stage_masses(model, stages)[0] <= 0:
        most = -math.log(1 - model.adult_mass_fraction ** (1 / 3)) / (stages - 1)
        raise ValueError(
            f"On this growth curve the first of {stages} stages would have no mass. "
            f"Set growth_curvature below {most:.3g}, or raise adult_mass_fraction."
        )
    matrix = model.stage_transfer
    if matrix is not None and {len(matrix), *map(len, matrix)} != {stages}:
        raise ValueError(
            f"stage_transfer needs {stages} rows of {stages} numbers, one for each stage."
        )


def stage_masses(model: FoodWeb, stages: int) -> Floats:
    """Masses as shares of the adult's, on a von Bertalanffy curve with a year for each stage."""
    years_to_go = np.arange(stages)[::-1]
    curvature = model.growth_curvature or 3 / max(stages - 1, 1)
    adult_length = model.adult_mass_fraction ** (1 / 3)  # as a share of the asymptotic length
    with np.errstate(over="ignore"):
        length = 1 - (1 - adult_length) * np.exp(curvature * years_to_go)
        return np.asarray((length / length[-1]) ** 3)


def transfer(model: FoodWeb, web: Web) -> Floats:
    """The share of biomass that moves between seasons, as [to, from] over all nodes."""
    matrix = np.eye(len(web.names))
    if model.life_history == "linked":
        for nodes in nodes_by_species(web.species, web.stage).values():
            if len(nodes) > 1:
                matrix[np.ix_(nodes, nodes)] = model.stage_transfer or _advance(model, len(nodes))
    return matrix


def selectivity(model: FoodWeb, web: Web) -> Floats:
    """Each node's selectivity. Values count back from the adults, so stages may differ."""
    found, given = np.zeros(len(web.names)), model.harvest_selectivity
    if not spec(model).harvest:
        return found
    by_stage, most = (1.0,) if given is None else given, 0
    for nodes in nodes_by_species(web.species, web.stage).values():
        if web.kind[nodes[0]] == FISH:
            found[nodes[::-1][: len(by_stage)]] = by_stage[::-1][: len(nodes)]
            most = max(most, len(nodes))
    if most == 0:
        raise ParameterError("This web has no fish to harvest. Give it some, or no harvest.")
    if not 0 < len(by_stage) <= most:
        raise ParameterError(
            f"harvest_selectivity has {len(by_stage)} values, and the fish have {most} stages at "
            "most. Give one for each stage that is caught, ending with the adults."
        )
    return found


def _advance(model: FoodWeb, stages: int) -> Floats:
    stay = np.eye(stages)
    move_on = np.roll(stay, 1, axis=0)  # and the adults' share becomes young
    return (1 - model.advance_fraction) * stay + model.advance_fraction * move_on
