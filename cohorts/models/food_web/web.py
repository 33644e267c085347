"""A web with all its constants, and the rules that give them to drawn webs and to users' alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cohorts.core.errors import ParameterError
from cohorts.core.state import Floats

if TYPE_CHECKING:
    from cohorts.models.food_web.web_model import FoodWeb

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Texts = NDArray[np.str_]

KINDS = AUTOTROPH, INVERTEBRATE, FISH = "autotroph", "invertebrate", "fish"
MOST_NODES = 2000  # a result holds matrices of nodes by nodes

# Half-saturation (µgC/L) and interference (L/µgC) of a link, from the paper's Figure 1.
_NOT_BY_FISH = 1.5
_MEAN_INTERFERENCE, _MOST_INTERFERENCE = 0.2, 0.5  # exponential, for those links
_ON_FISH, _ON_OMNIVORE = (15.0, 3e-4), (50.0, 1e-4)
_ON_SMALL_PREY, _ON_LARGE_PREY = (150.0, 1.0), (15.0, 1e-4)

_PURPOSES = ("species", "mass", "juveniles", "growth", "interference", "start")


@dataclass(frozen=True)
class Web:
    """The matrices are [consumer, resource], and the constants are NaN where there is no link."""

    names: list[str]
    kind: Texts
    species: Texts
    stage: Indices
    adult: Flags  # the last stage of its species, or the only one
    trophic_position: Floats
    body_mass: Floats
    metabolic_rate: Floats
    growth_rate: Floats
    initial_biomass: Floats
    eats: Flags
    half_saturation: Floats
    interference: Floats


def completed(
    model: FoodWeb,
    names: list[str],
    kind: Texts,
    species: Texts,
    stage: Indices,
    trophic_position: Floats,
    body_mass: Floats,
    eats: Flags,
) -> Web:
    """Add the rates, the link constants and a start."""
    with np.errstate(all="ignore"):
        rate = np.select(
            [kind == INVERTEBRATE, kind == FISH],
            [
                model.invertebrate_metabolic_constant
                * body_mass**model.invertebrate_metabolic_exponent,
                model.fish_metabolic_constant * body_mass**model.fish_metabolic_exponent,
            ],
        )
    if not np.isfinite(rate).all():
        node = np.isfinite(rate).argmin()
        raise ParameterError(
            f"The metabolic rate of {names[node]!r} overflows at its body mass of "
            f"{body_mass[node]:.3g}. Choose a metabolic exponent nearer to 0."
        )
    growth_rate = np.where(kind == AUTOTROPH, _growth_rates(model, len(names)), 0.0)
    least, most = model.initial_biomass
    start = least + (most - least) * random_stream(model, "start").random(len(names))
    adult = ~((species[:, None] == species) & (stage[:, None] < stage)).any(axis=1)
    nodes = names, kind, species, stage, adult, trophic_position, body_mass, rate, growth_rate
    return Web(*nodes, start, eats, *_link_constants(model, kind, body_mass, eats))


def random_stream(model: FoodWeb, purpose: str) -> np.random.Generator:
    """Each purpose has its own stream, so that a change to one draw leaves the others as they were.

    Take only `random` from it. numpy may change how it draws from other distributions, and a seed
    must give the same web in every release.
    """
    return np.random.Generator(np.random.PCG64([_PURPOSES.index(purpose), model.web_seed]))


def nodes_by_species(species: Sequence[str] | Texts, stage: ArrayLike) -> dict[str, list[int]]:
    """The nodes of each species, from its youngest stage to its oldest."""
    found: dict[str, list[int]] = {}
    for node in np.argsort(stage, kind="stable").tolist():
        found.setdefault(species[node], []).append(node)
    return found


def path_lengths(start: Flags, consumer: Indices, resource: Indices) -> Floats:
    """The fewest links that lead from each node down to one in `start`; infinite if none do."""
    distance = np.where(start, 0.0, np.inf)
    for links in range(len(start)):
        reached = consumer[(distance[resource] == links) & np.isinf(distance[consumer])]
        if len(reached) == 0:
            break
        distance[reached] = links + 1
    return distance


def trophic_positions(eats: Flags) -> Floats:
    """The mean of 1 + the lowest prey's level and 1 + the prey's mean level. Without prey it is 1.

    A loop of consumers that nothing feeds has no level, and counts as being without prey.
    """
    eats = eats & np.isfinite(path_lengths(~np.any(eats, axis=1), *np.nonzero(eats)))[:, None]
    prey = eats.sum(axis=1)
    shortest = 1 + path_lengths(prey == 0, *np.nonzero(eats))
    diet = eats / np.maximum(prey, 1)[:, None]
    averaged = np.linalg.solve(np.eye(len(eats)) - diet, np.ones(len(eats)))
    return np.where(prey > 0, (shortest + averaged) / 2, 1.0)


def kinds_by_position(eats: Flags, trophic_position: Floats, n_fish: int) -> Texts:
    """The highest consumers are fish. Of equals, the later one is."""
    kind = np.where(eats.any(axis=1), INVERTEBRATE, AUTOTROPH)
    ranking = np.argsort(trophic_position.round(9), kind="stable")[::-1]  # ties are common
    kind[ranking[kind[ranking] == INVERTEBRATE][:n_fish]] = FISH
    return kind


def adult_masses(model: FoodWeb, trophic_position: Floats) -> Floats:
    """Z^(T − 1), where each species may have a Z of its own."""
    deviation = _normal(random_stream(model, "mass").random(len(trophic_position)))
    with np.errstate(all="ignore"):
        ratio = model.mass_ratio * np.exp(model.mass_ratio_log_sd * deviation)
        mass: Floats = ratio ** (trophic_position - 1)
    if not (np.isfinite(mass) & (mass > 0)).all():
        raise ParameterError(
            f"Body masses overflow in this web, whose top is at trophic position "
            f"{trophic_position.max():.3g}. Bring mass_ratio nearer to 1, lower "
            "mass_ratio_log_sd, or try another web_seed."
        )
    return mass


def _growth_rates(model: FoodWeb, nodes: int) -> Floats:
    limit = model.growth_rate_limit / model.growth_rate_sd if model.growth_rate_sd else math.inf
    tail = NormalDist().cdf(-limit)
    shares = tail + (1 - 2 * tail) * random_stream(model, "growth").random(nodes)
    return model.growth_rate + model.growth_rate_sd * _normal(shares)


def _normal(shares: Floats) -> Floats:
    return np.array([NormalDist().inv_cdf(max(share, 1e-300)) for share in shares.tolist()])


def _link_constants(
    model: FoodWeb, kind: Texts, body_mass: Floats, eats: Flags
) -> tuple[Floats, Floats]:
    below_most = -math.expm1(-_MOST_INTERFERENCE / _MEAN_INTERFERENCE)
    shares = below_most * random_stream(model, "interference").random(eats.shape)
    prey = eats.sum(axis=1)
    plant_share = eats[:, kind == AUTOTROPH].sum(axis=1) / np.maximum(prey, 1)
    small = body_mass[:, None] / body_mass > model.small_prey_mass_ratio
    rules: list[tuple[Flags, tuple[float, float | Floats]]] = [  # the first that holds applies
        (~eats, (np.nan, np.nan)),
        ((kind != FISH)[:, None], (_NOT_BY_FISH, -_MEAN_INTERFERENCE * np.log1p(-shares))),
        (kind == FISH, _ON_FISH),
        ((prey > 0) & (plant_share < model.herbivore_diet_share), _ON_OMNIVORE),
        (small, _ON_SMALL_PREY),
        (~small, _ON_LARGE_PREY),
    ]
    holds, constants = zip(*rules, strict=True)
    half_saturation, interference = zip(*constants, strict=True)
    return np.select(holds, half_saturation), np.select(holds, interference)
