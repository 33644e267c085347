"""Adds the web to a result. It goes into variables, so that different webs can be stacked."""

import numpy as np
import xarray as xr

from cohorts.core.datasets import dataset
from cohorts.core.errors import warn
from cohorts.core.results import Labelled, labelled
from cohorts.core.state import Floats
from cohorts.models.food_web.web import FISH, KINDS, Flags, Web

_LINKS = ("consumer", "resource")


def with_web(history: dict[str, Labelled], web: Web) -> xr.Dataset:
    biomass, unit = history["biomass"].values, history["biomass"].attrs["units"]
    fish_species = np.zeros(len(biomass), dtype=int)
    for species in set(web.species[web.kind == FISH]):
        fish_species += biomass[:, web.species == species].any(axis=1)
    variables = {
        f"{kind}_biomass": labelled(
            "time", biomass.compress(web.kind == kind, axis=1).sum(axis=1), unit, f"{kind} biomass"
        )
        for kind in KINDS
    } | {
        "fish_species": labelled("time", fish_species, "", "fish species with a living stage"),
        "living_nodes": labelled("time", np.count_nonzero(biomass, axis=1), "", "living nodes"),
    }
    facts: dict[str, tuple[str | tuple[str, str], Floats | Flags, str, str]] = {
        "trophic_position": ("node", web.trophic_position, "", "trophic position"),
        "body_mass": ("node", web.body_mass, "", "body mass, relative to an autotroph's"),
        "metabolic_rate": ("node", web.metabolic_rate, "1/d", "metabolic rate"),
        "autotroph_growth_rate": ("node", web.growth_rate, "1/d", "growth rate when uncrowded"),
        "eats": (_LINKS, web.eats, "", "whether the consumer eats the resource"),
        "half_saturation": (_LINKS, web.half_saturation, unit, "half-saturation biomass"),
        "interference": (_LINKS, web.interference, "L/µgC", "interference among consumers"),
    }
    for name, (dims, values, its_unit, about) in facts.items():
        variables[name] = labelled(dims, values.copy(), its_unit, about)  # the web is reused
    coords = {
        "kind": labelled("node", web.kind.copy(), "", "autotroph, invertebrate or fish"),
        "species": labelled("node", web.species.copy(), "", "species of the node"),
        "stage": labelled("node", web.stage.copy(), "", "life stage; the highest is the adult"),
        **{end: labelled(end, web.names, "", f"{end} of a link") for end in _LINKS},
    }
    return dataset("food_web", history | variables, coords)


def warn_of_another_web(census: xr.Dataset, web: Web) -> None:
    """Drawn webs all have the same names, so these cannot tell them apart."""
    eats = census.get("eats")
    same_nodes = eats is not None and list(census.consumer.values) == web.names
    if same_nodes and not np.array_equal(np.asarray(eats), web.eats):
        warn(
            "initial comes from a web with other links, and its biomass is taken over by name. "
            "If you meant to go on with that web, pass the model that made it."
        )
