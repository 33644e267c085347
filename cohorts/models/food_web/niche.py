"""Draws a web from the niche model, and splits its fish into stages.

Each node has a niche value between 0 and 1, and eats all whose values lie in a range of its own.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.state import Floats
from cohorts.models.food_web import life_history
from cohorts.models.food_web.web import (
    FISH,
    MOST_NODES,
    Flags,
    Indices,
    Web,
    adult_masses,
    completed,
    kinds_by_position,
    path_lengths,
    random_stream,
    trophic_positions,
)

if TYPE_CHECKING:
    from cohorts.models.food_web.web_model import FoodWeb

_ATTEMPTS = 20_000  # the defaults need about 15


def check(model: FoodWeb) -> None:
    """Refuse at once what no search could find."""
    if model.n_fish >= model.n_species:
        raise ValueError("n_fish must be less than n_species: a web needs an autotroph.")
    if (nodes := model.n_species + model.n_fish * (model.n_stages - 1)) > MOST_NODES:
        raise ValueError(f"This web would have {nodes:,} nodes. The most is {MOST_NODES:,}.")
    allowed, aim = _links_allowed(model), model.connectance * model.n_species**2
    if not allowed:
        raise ValueError(
            f"{model.n_species} species at connectance {model.connectance:g} have {aim:.4g} links, "
            "and no whole number is near enough to that. Raise connectance_tolerance."
        )
    if allowed[-1] < model.n_species - 1:
        raise ValueError(
            f"{allowed[-1]} links cannot join {model.n_species} species. Raise connectance."
        )


def draw(model: FoodWeb) -> Web:
    """The other species come first, and then the fish, so every seed gives the same names."""
    value, width, centre = _accepted_species(model)
    eats = in_range(value, width, centre)
    position = trophic_positions(eats)
    kind = kinds_by_position(eats, position, model.n_fish)
    mass = adult_masses(model, position)

    others, fish = np.flatnonzero(kind != FISH), np.flatnonzero(kind == FISH)
    species = np.concatenate([others, fish.repeat(model.n_stages)])  # of each node
    stage = np.concatenate([0 * others, np.tile(np.arange(model.n_stages), len(fish))])
    is_fish = kind[species] == FISH
    juvenile = is_fish & (stage < model.n_stages - 1)
    share = np.where(is_fish, life_history.stage_masses(model, model.n_stages)[stage], 1.0)

    # One fish has no spread to take a slope from, so then all species lend theirs.
    sample = fish if len(fish) > 1 else np.arange(model.n_species)
    slope = niche_slope(model, value[sample], mass[sample])
    value, width, centre = value[species] + slope * np.log10(share), width[species], centre[species]
    random = random_stream(model, "juveniles")
    width[juvenile], centre[juvenile] = _ranges(model, value[juvenile], random)

    labels = np.empty(model.n_species, dtype=object)
    labels[others] = [f"species {n + 1}" for n in range(len(others))]
    labels[fish] = [f"fish {n + 1}" for n in range(len(fish))]
    names = [
        f"{label} stage {s}" if staged else label
        for label, s, staged in zip(labels[species], stage, is_fish, strict=True)
    ]
    return completed(
        model,
        names,
        kind[species],
        labels[species].astype(str),
        stage,
        position[species],
        mass[species] * share,
        staged_links(value, width, centre, species, is_fish),
    )


def in_range(value: Floats, width: Floats, centre: Floats) -> Flags:
    """[consumer, resource]. The lowest node eats nothing."""
    eats: Flags = np.abs(value - centre[:, None]) <= width[:, None] / 2
    eats[np.argmin(value)] = False
    return eats


def niche_slope(model: FoodWeb, value: Floats, mass: Floats) -> float:
    """The change in niche value with log10 of mass. The floor is for fish that are all alike."""
    return float(model.niche_mass_coefficient * value.std() / max(np.log10(mass).std(), 1e-9))


def staged_links(
    value: Floats, width: Floats, centre: Floats, species: Indices, is_fish: Flags
) -> Flags:
    eats = in_range(value, width, centre)
    for node in np.flatnonzero(is_fish & ~eats.any(axis=1)):
        distance = np.abs(value - centre[node])
        distance[node] = np.inf
        eats[node, np.argmin(distance)] = True
    eats[is_fish[:, None] & (species[:, None] == species)] = False  # no fish eats its own kind
    return eats


def _accepted_species(model: FoodWeb) -> tuple[Floats, Floats, Floats]:
    """Niche values in rising order, with the width and centre of each range."""
    random, allowed, count = random_stream(model, "species"), _links_allowed(model), model.n_species
    problem = f"none had {allowed[0]} to {allowed[-1]} links. Raise connectance_tolerance"
    for _ in range(_ATTEMPTS):
        value = np.sort(random.random(count))
        width, centre = _ranges(model, value, random)
        # A diet is a stretch of the sorted species, so most webs can be refused without a matrix.
        first = np.searchsorted(value, centre - width / 2)
        prey = np.searchsorted(value, centre + width / 2, side="right") - first
        prey[0] = 0
        if int(prey.sum()) not in allowed:
            continue
        if np.count_nonzero(prey) < model.n_fish:
            problem = "none would do: the last had too few consumers to be fish. Lower n_fish"
        elif _holds_together(first, prey):
            return value, width, centre
        else:
            problem = "none would do: the last was in pieces or unfed in part. Raise connectance"
    raise ParameterError(
        f"Of {_ATTEMPTS:,} webs of {count} species at connectance {model.connectance:g}, {problem}."
    )


def _ranges(model: FoodWeb, value: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """A width is the niche value times a Beta(1, β) draw, whose mean gives the connectance."""
    beta = 1 / (2 * model.connectance) - 1
    for_width, for_centre = random.random((2, len(value)))
    width = value * (1 - for_width ** (1 / beta))
    lowest, highest = width / 2, np.minimum(value, 1 - width / 2)
    return width, lowest + for_centre * (highest - lowest)


def _links_allowed(model: FoodWeb) -> range:
    aim = model.connectance * model.n_species**2
    slack = aim * model.connectance_tolerance + 1e-9
    return range(math.ceil(aim - slack), math.floor(aim + slack) + 1)


def _holds_together(first: Indices, prey: Indices) -> bool:
    """Whether the web is one piece, in which every species has a path down to an autotroph."""
    species = np.arange(len(prey))
    consumer = species.repeat(prey)
    place_in_diet = np.arange(len(consumer)) - np.searchsorted(consumer, consumer)
    resource = first[consumer] + place_in_diet
    either_way = np.append(consumer, resource), np.append(resource, consumer)
    return bool(
        np.isfinite(path_lengths(species == 0, *either_way)).all()
        and np.isfinite(path_lengths(prey == 0, consumer, resource)).all()
    )
