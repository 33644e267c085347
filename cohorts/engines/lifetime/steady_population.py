"""The population that constant births build up in a constant lake.

With b births in a unit of time, b × survival(a) are of age a. So a sum over the population is b
times an integral over one life.
"""

import math

import numpy as np

from cohorts.core.model import spec
from cohorts.core.state import Floats, State
from cohorts.engines.lifetime.life_history import LifeHistory, Sample, Surroundings, Trajectory
from cohorts.engines.lifetime.offspring import born_in
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FIRST_STATE, NUMBER, SPECIES
from cohorts.families.methods import MovingCohorts

_NODES = 4  # of Gauss's rule, which is then of higher order than the steps
_LAST_KNOT = 1e-7  # what may be left of any integral beyond it
_FIRST_KNOTS = 0.05  # of the age by which half of the quickest integral is done


def sums_of(life: LifeHistory, around: Surroundings, births: Floats) -> tuple[Surroundings, Floats]:
    """The surroundings that `births` [species, lake] bring about, and each species' R0."""
    e, species, lakes = life.equations, range(len(births)), range(births.shape[1])
    if life.young_vary and len(lakes) > 1:  # each has kinds of its own
        each = [sums_of(life, around.lakes([k]), births[:, [k]]) for k in lakes]
        totals = np.concatenate([sums.totals for sums, _ in each], axis=-1)
        pairs = np.concatenate([sums.pairs for sums, _ in each], axis=-1)
        return around._replace(totals=totals, pairs=pairs), np.hstack([r0 for _, r0 in each])
    life = born_in(life, around)
    totals, young = np.zeros(around.totals.shape), np.empty(births.shape)
    for k in species:
        lived = life.per_birth(k, around)
        totals += births[k] * lived[e.totals]
        young[k] = lived[e.young]
    pairs = pair_sums(life, life, around, births) if len(around.knots) else around.pairs
    return Surroundings(around.environment, totals, around.knots, pairs), young


def pair_sums(
    focal: LifeHistory,
    residents: LifeHistory,
    around: Surroundings,
    births: Floats,
    own: Surroundings | None = None,
) -> Floats:
    """[kind, sum, knot, lake]: those of a `focal` individual, who grows up in its `own` ones."""
    own, e = own or around, focal.equations
    lakes, count = births.shape[1], len(own.knots)
    sums = np.zeros(own.pairs.shape)
    for kind, slot in enumerate(focal.slots.tolist()):
        held = np.empty((count, e.rows, lakes))
        held[0], held[1:] = focal.at_birth(kind)[:, None], focal.at_ages(kind, own, own.knots[1:])
        samples = (
            Sample(np.full(count, kind), own.knots, held[..., k].T, own.pairs[slot, ..., k])
            for k in range(lakes)
        )
        partners = np.hstack([focal.as_partners(own.lakes([k]), x) for k, x in enumerate(samples)])
        for other in residents.kinds:
            met = residents.at_ages(other, around, np.array([math.inf]), partners=partners)
            born = residents.shares[other] * births[residents.species[other]]
            sums[slot] += born * met[0, e.pairs].reshape(-1, lakes, count).swapaxes(1, 2)
    return sums


def remaining(life: LifeHistory, path: Trajectory) -> Floats:
    """[integral, step]: the share of each that is still to come."""
    integrals = path.variables[life.equations.states : life.equations.moments.start]
    gains = abs(np.diff(integrals, append=integrals[:, -1:]))
    to_come = gains[:, ::-1].cumsum(axis=1)[:, ::-1]
    return to_come[to_come[:, 0] > 0] / to_come[to_come[:, 0] > 0, :1]


def last_age(life: LifeHistory, path: Trajectory, share: float) -> float:
    """The first age at which less than this share of every integral is still to come."""
    return float(path.ages[(remaining(life, path).max(axis=0) < share).argmax()])


def knots_for(life: LifeHistory, around: Surroundings, count: int) -> Floats:
    """Ages at which to keep the sums over pairs: even at first, and then ever further apart."""
    first, last = math.inf, 0.0
    for kind in life.kinds:
        path = life.path(kind, around)
        quickest = remaining(life, path).min(axis=0)
        first = min(first, _FIRST_KNOTS * path.ages[(quickest < 0.5).argmax()])
        last = max(last, last_age(life, path, _LAST_KNOT))
    return first * np.expm1(np.linspace(0, math.log1p(last / first), count))


def summaries(life: LifeHistory, around: Surroundings, births: Floats) -> dict[str, Floats]:
    """The summaries of a census, for each species. They mean what they do in a run."""
    year, rows = life.model.season_length, life.equations.summaries
    by_age = np.zeros((3, life.equations.rows, len(births)))
    for kind, species in enumerate(life.species):
        lived = life.at_ages(kind, around, np.array([year, 2 * year, math.inf]))[..., 0]
        by_age[..., species] += life.shares[kind] * births[species] * lived
    yearly = spec(life.model).yearly  # or else the youngest count too
    older = {name: by_age[2, row] - yearly * by_age[0, row] for name, row in rows.items()}
    number = by_age[:, rows["number"]]
    found = {
        "abundance": older["number"],
        **({"young_of_year": number[0]} if yearly else {}),
        "births": births * year,
        "recruits": number[1] - number[0],
    }
    if "mature" in older:
        found |= {"juveniles": older["number"] - older["mature"], "adults": older["mature"]}
    if "mass" in older:
        found["total_biomass"] = older["mass"]
    found |= {
        name: year * older[name] for name in ("catch_number", "catch_biomass") if name in rows
    }
    for name in dict.fromkeys(name.split()[0] for name in rows if " " in name):
        each = [older[f"{name} {fleet}"] for fleet in spec(life.model).fleets]
        found[f"{name}_by_fleet"] = year * np.transpose(each)
    if "length" in older:
        with np.errstate(invalid="ignore"):  # no fish, no mean
            found["mean_length"] = older["length"] / older["number"]
    return found


def young_as_if_in(lake: Surroundings, life: LifeHistory, kind: int, around: Surroundings) -> float:
    """R0 of one who grows and dies in `around`, but has the birth rate of its state in `lake`.

    Gauss's rule is applied to each step of its life.
    """
    path, (nodes, weights) = life.path(kind, around), np.polynomial.legendre.leggauss(_NODES)
    edges = np.union1d(0, path.ages)
    half = np.diff(edges)[:, None] / 2
    ages = (edges[:-1, None] + half * (1 + nodes)).ravel()
    states = life.at_ages(kind, around, ages)[:, : life.equations.states, 0].T
    sample = Sample(np.full(len(ages), kind), ages, states)
    if len(lake.knots):
        sample = sample._replace(pairs=life.pairs_at(kind, lake, ages)[..., 0])
    return float((half * weights).ravel() @ life.rates(lake, sample)[life.equations.young])


def as_state(
    life: LifeHistory, around: Surroundings, births: Floats, method: MovingCohorts
) -> State:
    """In the cohorts that a run would have gathered, or in fewer if those are too many for it."""
    model, e, year = life.model, life.equations, life.model.season_length
    born, width = life.shares * births[life.species], year / method.cohorts_per_year
    oldest = np.zeros(len(born))
    for kind in np.flatnonzero(born).tolist():
        path = life.path(kind, around)
        counted = born[kind] * width * np.exp(path.variables[0]) >= model.extinction_density
        oldest[kind] = path.ages[np.flatnonzero(counted[:-1]).max(initial=0) + 1]
    width *= max(math.ceil(1.1 * oldest.sum() / width / method.max_cohorts), 1)
    tables = []
    for kind in life.kinds:
        ages = width / 2 * np.arange(1, 2 * math.ceil(oldest[kind] / width) + 3)
        lived = life.at_ages(kind, around, ages)[..., 0]
        table = np.zeros((FIRST_STATE + e.states - 1, len(ages) // 2))
        table[NUMBER] = born[kind] * np.diff(lived[1::2, e.summaries["number"]], prepend=0)
        table[BIRTH_YEAR], table[SPECIES] = -ages[::2] / year, life.species[kind]
        table[FIRST_STATE:] = lived[::2, 1 : e.states].T
        tables.append(table[:, table[NUMBER] >= model.extinction_density])
    table = cohort_start.oldest_first(np.hstack(tables))
    return cohort_start.as_state(model, table, around.environment[:, 0], 0)
