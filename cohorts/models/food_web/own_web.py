"""A user's web: what its tables said, and the rules that fill in what they did not."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

from cohorts.core.errors import listed
from cohorts.core.state import Floats
from cohorts.models.food_web import life_history
from cohorts.models.food_web.web import (
    AUTOTROPH,
    FISH,
    Flags,
    Texts,
    Web,
    adult_masses,
    completed,
    kinds_by_position,
    nodes_by_species,
    path_lengths,
    trophic_positions,
)

if TYPE_CHECKING:
    from cohorts.models.food_web.web_model import FoodWeb


class Node(NamedTuple):
    name: str
    kind: Literal["autotroph", "invertebrate", "fish"] | None
    species: str
    stage: NonNegativeInt
    body_mass: PositiveFloat | None
    growth_rate: NonNegativeFloat | None
    initial_biomass: NonNegativeFloat | None


class Link(NamedTuple):
    consumer: NonNegativeInt  # its place among the nodes
    resource: NonNegativeInt
    half_saturation: PositiveFloat | None
    interference: NonNegativeFloat | None


class Tables(NamedTuple):
    """Plain tuples, so that a web is a parameter like any other: compared, pickled and recorded."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]

    def __repr__(self) -> str:
        return f"<{len(self.nodes)} nodes, {len(self.links)} links>"


_FOR_DRAWING = "n_species n_stages connectance connectance_tolerance niche_mass_coefficient"
_FOR_MASSES = "mass_ratio mass_ratio_log_sd adult_mass_fraction growth_curvature"
_FOR_GROWTH = "growth_rate growth_rate_sd growth_rate_limit"
_TAKEN_FOR_AUTOTROPHS = (
    "Taken for autotrophs, as they have no prey: {}. The model has no detritus, so any detritus or "
    "fungus among them will grow like a plant. To say what they are, give the nodes a column kind."
)


def check(model: FoodWeb, tables: Tables, changed: Iterable[str]) -> None:
    """Refuse a parameter that the tables overrule."""
    nodes = tables.nodes
    if not tables.links or max(max(link[:2]) for link in tables.links) >= len(nodes):
        raise ValueError("tables does not hold a web. Make the model with FoodWeb.from_tables.")
    stages = set(Counter(node.species for node in nodes).values()) - {1}
    consumers = {link.consumer for link in tables.links}
    autotrophs = [
        node
        for place, node in enumerate(nodes)
        if node.kind == AUTOTROPH or (node.kind is None and place not in consumers)
    ]
    overruled = [
        (_FOR_DRAWING, True, "it is not drawn"),
        ("n_fish", not _ranks_fish(tables), "its table says who the fish are"),
        ("stage_transfer advance_fraction", not stages, "no species in it has stages"),
        (_FOR_MASSES, all(node.body_mass for node in nodes), "its table has every body_mass"),
        (
            _FOR_GROWTH,
            all(node.growth_rate is not None for node in autotrophs),
            "its table has every growth_rate",
        ),
        (
            "initial_biomass",
            all(node.initial_biomass is not None for node in nodes),
            "its table has every initial_biomass",
        ),
    ]
    for names, holds, reason in overruled:
        for name in changed:
            if holds and name in names.split():
                raise ValueError(f"{name} has no effect on this web, as {reason}. Leave it out.")
    for count in stages:
        life_history.check(model, count)


def build(model: FoodWeb, tables: Tables) -> Web:
    names, _, species, stage, *numbers = zip(*tables.nodes, strict=True)
    body_mass, growth_rate, initial_biomass = np.array(numbers, dtype=float)  # None becomes NaN
    consumer, resource, *constants = zip(*tables.links, strict=True)
    eats = np.zeros((len(names), len(names)), dtype=bool)
    eats[consumer, resource] = True
    given = np.full((2, *eats.shape), np.nan)
    given[:, consumer, resource] = np.array(constants, dtype=float)

    kind = kinds(tables, eats, model.n_fish)
    position = trophic_positions(eats & (kind != AUTOTROPH)[:, None])
    mass = _masses(model, nodes_by_species(species, stage).values(), kind, position, body_mass)
    web = completed(
        model, list(names), kind, np.array(species), np.array(stage), position, mass, eats
    )
    return dataclasses.replace(
        web,
        growth_rate=_or_else(growth_rate, web.growth_rate),
        initial_biomass=_or_else(initial_biomass, web.initial_biomass),
        half_saturation=_or_else(given[0], web.half_saturation),
        interference=_or_else(given[1], web.interference),
    )


def kinds(tables: Tables, eats: Flags, n_fish: int) -> Texts:
    """Kinds as given. Otherwise a staged species is a fish, and a node without prey a plant."""
    if _ranks_fish(tables):
        return kinds_by_position(eats, trophic_positions(eats), n_fish)
    kind = kinds_by_position(eats, np.ones(len(eats)), 0)
    stages = Counter(node.species for node in tables.nodes)
    for place, node in enumerate(tables.nodes):
        kind[place] = node.kind or (FISH if stages[node.species] > 1 else kind[place])
    return kind


def stages(tables: Tables) -> list[int]:
    """The stages of the species that has the most."""
    lives = Counter(node.species for node in tables.nodes)
    longest = max(lives, key=lives.__getitem__, default=None)
    return sorted(node.stage for node in tables.nodes if node.species == longest)


def oddities(web: Web, tables: Tables, chose_life_history: bool) -> Iterator[str]:
    """What can be run, but is likelier to be a slip in the tables than meant."""
    plant, has_prey = web.kind == AUTOTROPH, web.eats.any(axis=1)
    linked = has_prey | web.eats.any(axis=0)
    fed = np.isfinite(path_lengths(plant, *np.nonzero(web.eats)))
    guessed = plant & np.array([node.kind is None for node in tables.nodes])
    for odd, message in [
        (guessed, _TAKEN_FOR_AUTOTROPHS),
        (~linked & plant, "Autotrophs without any link: {}. Uneaten, they may crowd out the rest."),
        (~linked & ~plant, "Consumers without any link: {}. They will starve."),
        (linked & ~plant & ~has_prey, "Consumers without prey: {}. They will starve."),
        (has_prey & ~fed, "Consumers with no path down to an autotroph: {}. They will starve."),
        (plant & has_prey, "Autotrophs with prey: {}. Are consumer and resource swapped?"),
    ]:
        if odd.any():
            yield message.format(listed([web.names[node] for node in np.flatnonzero(odd)], 100))
    if chose_life_history and web.adult.all():
        yield (
            "life_history has no effect, as no species has stages. To give one stages, make each "
            "a node, with the columns species and stage."
        )


def _ranks_fish(tables: Tables) -> bool:
    """Whether fish are chosen by trophic position, as nothing in the table says who they are."""
    staged = len({node.species for node in tables.nodes}) < len(tables.nodes)
    return not (staged or any(node.kind for node in tables.nodes))


def _masses(
    model: FoodWeb, lives: Iterable[list[int]], kind: Texts, position: Floats, given: Floats
) -> Floats:
    """Given masses are in any unit, and are made relative to the autotrophs' geometric mean."""
    known = np.isfinite(given)
    if known.any():
        given = given / np.exp(np.log(given[known & (kind == AUTOTROPH)]).mean())
    if known.all():
        return given
    mass = _or_else(given, adult_masses(model, position))
    for life in lives:
        mass[life] = mass[life[-1]] * life_history.stage_masses(model, len(life))
    return _or_else(given, mass)


def _or_else(given: Floats, by_rule: Floats) -> Floats:
    return np.where(np.isnan(given), by_rule, given)
