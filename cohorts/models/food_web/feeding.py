"""The compiled rates of change. web_model.py has the equations.

Interference is most of the work: a sum over competitors for every link. So the links among the
living are grouped by their prey, and each group has a block of constants c_kj p_ik B0_kj^h, of
consumers by consumers. Work and memory follow the links and their competitors.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cohorts.core import memory
from cohorts.core.state import Floats
from cohorts.engines.stages.stage_cycle import FIRST_SETTING, StageSystem, fish
from cohorts.models.food_web.web import AUTOTROPH, FISH, Web
from cohorts.numerics.bundles import Bundle
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.elementary import exp, log
from cohorts.numerics.lanes import load, maximum, spread, store, sum_lanes, where, whole_blocks
from cohorts.numerics.vectors import WIDTH

if TYPE_CHECKING:
    from cohorts.models.food_web.web_model import FoodWeb

# The parameters that can vary within a season, as the clock has them.
SETTINGS = (
    *("growth_rate", "invertebrate_metabolic_constant", "fish_metabolic_constant"),
    *("carrying_capacity", "maintenance_fraction", "max_consumption"),
    *("assimilation_autotroph", "assimilation_animal", "growth_fraction"),
)
_R, _A_INVERTEBRATE, _A_FISH, _K, _F_M, _Y, _E_AUTOTROPH, _E_ANIMAL, _F_A = range(len(SETTINGS))

# The rows of `nodes`.
_OWN_GROWTH, _FOLLOWS_MEAN, _METABOLISM, _IS_PLANT, _IS_FISH, _PREY = range(6)
# The rows of `living_traits`.
_GROWTH, _CROWDING, _UPKEEP, _APPETITE, _PREFERENCE, _WASTE = range(6)
# The rows of `work`.
_BIOMASS, _EXPOSED, _FOOD, _EFFORT, _EATEN, _LOST = range(6)


class FeedingConstants(Bundle):
    hill_exponent: float
    settings: Floats  # with which the web was made
    nodes: Floats  # [row, node]
    saturation: Floats  # [resource, consumer]: B0^h, or NaN if there is no link
    hindrance: Floats  # [resource, consumer]: c B0^h
    overlap: Floats  # [competitor, consumer]: p

    # The same for the living alone, by their places in y. Unsigned indices are quicker in numba.
    living_traits: Floats
    first_link: NDArray[np.uint32]  # of each prey's group
    consumer: NDArray[np.uint32]  # of each link
    blocks: Floats  # for each four links of a group: their B0^h, then a row for each competitor
    link_saturation: Floats  # B0^h and the interference
    work: Floats


def constants(model: FoodWeb, web: Web) -> FeedingConstants:
    plant, places = web.kind == AUTOTROPH, whole_blocks(len(web.names))
    prey, consumers = np.maximum(web.eats.sum(axis=1), 1), web.eats.sum(axis=0)
    blocks = sum(whole_blocks(count) * (count + 1) for count in consumers.tolist())
    memory.require(
        8 * blocks, f"The competitors on {consumers.sum():,} links need", "Use a smaller web."
    )
    # Where a table gives an autotroph's growth rate, the mean does not affect it.
    listed = [node.growth_rate is not None for node in model.tables.nodes] if model.tables else 0
    drawn = plant & ~np.array(listed, dtype=bool)
    nodes = [web.growth_rate, drawn, web.metabolic_rate, plant, web.kind == FISH, prey]
    diet = web.eats.astype(float)
    saturation = web.half_saturation**model.hill_exponent
    return FeedingConstants(
        model.hill_exponent,
        np.array([model.parameters[name] for name in SETTINGS]),
        np.array(nodes, dtype=float),
        saturation=saturation.T.copy(),
        hindrance=(web.interference * saturation).T.copy(),
        overlap=diet @ diet.T / prey,
        living_traits=np.zeros((6, places)),
        first_link=np.zeros(places + 1, np.uint32),
        consumer=np.zeros(consumers.sum(), np.uint32),
        blocks=np.empty(blocks),
        link_saturation=np.zeros(consumers.sum() + WIDTH),
        work=np.zeros((6, places)),
    )


def kernel(task: int, day: float, y: Floats, out: Floats, system: StageSystem) -> None:
    if system.living.changed:
        _rearrange(system)
    if system.living.changed or system.living.seasonal:
        _set_traits(system)
    system.living.changed = False
    c, count = system.constants, system.living.count
    traits, work = c.living_traits, c.work

    crowding = spread(0.0)
    for i in range(0, count, WIDTH):
        biomass = maximum(load(y, i), spread(0.0))  # a trial step can overshoot zero
        store(work[_BIOMASS], i, biomass)
        store(work[_EXPOSED], i, log(where(spread(0.0) < biomass, biomass, 1.0)))
        store(work[_EFFORT], i, load(traits[_APPETITE], i) * load(traits[_PREFERENCE], i) * biomass)
        store(work[_FOOD], i, spread(0.0))
        store(work[_EATEN], i, spread(0.0))
        crowding += load(traits[_CROWDING], i) * biomass
    room = 1 - sum_lanes(crowding)
    for i in range(0, count, WIDTH):  # B^h; in a loop of its own the processor overlaps more of it
        present = spread(0.0) < load(work[_BIOMASS], i)
        store(work[_EXPOSED], i, present * exp(c.hill_exponent * load(work[_EXPOSED], i)))

    _find_food(c, count)
    _feed(c, count)

    for i in range(0, count, WIDTH):
        own = (room * load(traits[_GROWTH], i) - load(traits[_UPKEEP], i)) * load(work[_BIOMASS], i)
        gained = system.clock[FIRST_SETTING + _F_A] * load(work[_EATEN], i)
        store(out, i, own + gained - load(traits[_WASTE], i) * load(work[_LOST], i))
    fish(system, y, out)


@compiled
def _set_traits(system: StageSystem) -> None:
    c, now = system.constants, system.clock[FIRST_SETTING:]
    for place in range(system.living.count):
        node, traits = system.nodes[place], c.living_traits
        plant, a = c.nodes[_IS_PLANT, node], _A_FISH if c.nodes[_IS_FISH, node] else _A_INVERTEBRATE
        warmer = c.nodes[_FOLLOWS_MEAN, node] * (now[_R] - c.settings[_R])
        metabolic_rate = c.nodes[_METABOLISM, node] * (now[a] / c.settings[a])
        traits[_GROWTH, place] = c.nodes[_OWN_GROWTH, node] + warmer
        traits[_CROWDING, place] = plant / now[_K]
        traits[_UPKEEP, place] = now[_F_M] * metabolic_rate
        traits[_APPETITE, place] = now[_Y] * metabolic_rate
        traits[_PREFERENCE, place] = 1 / c.nodes[_PREY, node]
        traits[_WASTE, place] = 1 / now[_E_AUTOTROPH if plant else _E_ANIMAL]


@inlined
def _find_food(c: FeedingConstants, count: int) -> None:
    """Σ_l B_l^h / P_i for each consumer."""
    food = c.work[_FOOD]
    for prey in range(count):
        exposed = c.work[_EXPOSED, prey]
        for link in range(c.first_link[prey], c.first_link[prey + 1]):
            food[c.consumer[np.uintp(link)]] += exposed
    for i in range(0, count, WIDTH):
        store(food, i, load(food, i) * load(c.living_traits[_PREFERENCE], i))


@inlined
def _feed(c: FeedingConstants, count: int) -> None:
    """The flow y x_i B_i F_ij along each link, summed by consumer and by prey."""
    biomass, food, effort = c.work[_BIOMASS], c.work[_FOOD], c.work[_EFFORT]
    eaten = c.work[_EATEN]
    at = 0
    for prey in range(count):
        first, end = c.first_link[prey], c.first_link[prey + 1]
        for block in range(first, end, WIDTH):
            total = load(c.blocks, at)
            for link in range(first, end):
                at += WIDTH
                total += load(c.blocks, at) * biomass[c.consumer[np.uintp(link)]]
            at += WIDTH
            store(c.link_saturation, block, total)  # the next group overwrites the spare lanes
    for prey in range(count):
        exposed, lost = c.work[_EXPOSED, prey], 0.0
        for link in range(c.first_link[prey], c.first_link[prey + 1]):
            i = c.consumer[np.uintp(link)]
            flow = effort[i] * exposed / (c.link_saturation[np.uintp(link)] + food[i])
            eaten[i] += flow
            lost += flow
        c.work[_LOST, prey] = lost


@compiled
def _rearrange(system: StageSystem) -> None:
    c, nodes, count = system.constants, system.nodes, system.living.count
    for place in range(whole_blocks(count)):
        c.work[_LOST, place] = 0.0
        for row in range(len(c.living_traits)):
            c.living_traits[row, place] = 0.0
    links = at = 0
    for prey in range(count):
        j, first = nodes[prey], links
        for place in range(count):
            if c.saturation[j, nodes[place]] >= 0:
                c.consumer[links] = place
                links += 1
        c.first_link[prey + 1] = links
        for block in range(first, links, WIDTH):
            for lane in range(WIDTH):
                i = nodes[c.consumer[min(block + lane, links - 1)]]  # copies fill the last lanes
                c.blocks[at + lane] = c.saturation[j, i]
                for row in range(links - first):
                    k = nodes[c.consumer[first + row]]
                    c.blocks[at + (1 + row) * WIDTH + lane] = c.hindrance[j, k] * c.overlap[k, i]
            at += (1 + links - first) * WIDTH
