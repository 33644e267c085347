"""The states at birth in a constant lake, where `newborn` depends on the lake or the mother.

If it reads only the environment, it is simply asked. Otherwise the young are a distribution that
must reproduce itself: the leading eigenvector of the next-generation operator, whose eigenvalue is
R0. It is found by power iteration. The lives of one generation give the moments of the states at
birth of the next, and those give the nodes and weights of Gauss's rule, as in a run.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy.sparse.csgraph import connected_components

from cohorts.compiler.kernels.biology import species_of
from cohorts.compiler.kernels.newborn_equations import groups_of
from cohorts.core.errors import ModelError, SimulationError, Unsupported
from cohorts.core.model import spec
from cohorts.core.state import Floats, Value
from cohorts.engines.lifetime.life_history import Brood, LifeHistory, Surroundings
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.newborn import young_of
from cohorts.families.arguments import Individual, Lake
from cohorts.numerics.eigenvalues import leading_eigenvector, perron_vector

_GENERATIONS = 2000  # enough for young that inherit 99% of their mother's deviation
_SETTLED, _NOISE = 2e-11, 1e-8  # relative change in a generation; and if it has stopped falling
_NARROW = 1e-4  # sd over mean. Less matters by its square, and would be lost in finite differences
_DEPENDENT = 1e-7  # of a moment: what the lower ones leave unexplained, if there is no further node
_REMEMBERED = 32  # lakes


def born_in(
    life: LifeHistory, around: Surroundings, discounts: Mapping[int, float] | None = None
) -> LifeHistory:
    """The life with the newborn of this one lake.

    `discounts` are the rates at which species grow, by their index. Only those are then looked at.
    """
    if not life.young_vary:
        return life
    if discounts is None or not life.equations.newborn:
        discounts = dict.fromkeys(range(len(life.broods)), 0.0)
    lake = around.environment, around.totals[life.equations.felt], around.knots, around.pairs
    key = (*(x.tobytes() for x in lake), *discounts.items())
    if key not in life.by_lake:
        if len(life.by_lake) > _REMEMBERED:
            life.by_lake.clear()
        if life.equations.newborn:
            found = {k: _stationary(life, k, around, x) for k, x in discounts.items()}
            life.by_lake[key] = life.with_broods(found)
        else:
            life.by_lake[key] = life.with_broods(_asked(life, around.environment[:, 0]))
    return life.by_lake[key]


def young_by_kind(life: LifeHistory, species: int) -> Floats:
    """[kind, variable, row]: what turns the integrals of a life into the kinds of its young.

    The variables are their number, and the sum of each `varying` state's excess over that of the
    kind. This is the derivative of Gauss's rule, which shares each newborn among the nodes by
    Hermite's interpolation. What the leading state leaves unexplained goes by Lagrange's.
    """
    found = []
    for nodes, offsets, powers, crossed in _groups(life, species):
        lagrange = _lagrange(nodes)
        for node, own in zip(nodes, lagrange, strict=True):
            square = np.convolve(own, own)
            moved = np.convolve(square, [-node, 1]) @ powers[: len(square) + 1]
            rows = [square @ powers[: len(square)] - 2 * _slope(own, node) * moved]
            for regression, sums in zip(offsets.T @ lagrange, crossed, strict=True):
                explained = np.convolve(own, regression) @ powers[: len(square)]
                rows.append(_slope(regression, node) * moved + own @ sums[: len(own)] - explained)
            found.append(rows)
    return np.array(found)


def _groups(life: LifeHistory, species: int) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
    """For each that is born: its nodes, their offsets, and the rows of its moments."""
    e, brood = life.equations, life.broods[species]
    groups, rows = life.groups_in(brood.table), np.eye(e.rows)[e.moments]
    offsets = brood.table[FIRST_STATE:].T - brood.origin[groups]
    for group, (powers, crossed, _) in enumerate(e.by_group(rows)):
        if len(own := offsets[groups == group]):
            yield own @ brood.unit[group], own[:, e.varying], powers, crossed


def _lagrange(nodes: Floats) -> Floats:
    """[node, power]: the polynomials that are 1 at one node, and 0 at the others."""
    return np.asarray(np.linalg.inv(np.vander(nodes, increasing=True)).T, float)


def _slope(coefficients: Floats, x: float) -> float:
    return float(polynomial.polyval(x, polynomial.polyder(coefficients)))


def value_of_young(life: LifeHistory, species: int, around: Surroundings, rate: float) -> Floats:
    """[row]: what turns the integrals of a life into the reproductive value of its young.

    That of the average newborn is 1.
    """
    if not life.equations.newborn:
        return np.asarray(np.eye(life.equations.rows)[life.equations.young])
    numbers: list[Floats] = []
    for nodes, _, powers, _ in _groups(life, species):
        numbers += [*_lagrange(nodes) @ powers[: len(nodes)]]
    generation = np.array(numbers) @ life.lifetimes(species, around, rate)[..., 0]
    values = leading_eigenvector(generation.T)
    values = (values / (values @ life.shares[life.kinds_of[species]])).real
    return np.asarray(values @ np.array(numbers))


def _asked(life: LifeHistory, environment: Floats) -> dict[int, Brood]:
    model = life.model
    anyone = [Individual(model, x, 0, [0] * len(spec(model).states)) for x in species_of(model)]
    lake = _EnvironmentAlone(model, 0.0, environment.tolist())
    del lake.day
    try:
        table = young_of(model, anyone, np.ones(len(anyone)), lake, life.nodes)
    except ModelError as error:
        if not isinstance(error.__cause__, _MoreThanTheEnvironment):
            raise
        raise Unsupported(
            type(model).__name__,
            "its newborn reads lake.total, the day or the time, and cannot be compiled. Use "
            "cohorts.simulate.",
        ) from None
    return {k: x._replace(table=table[:, table[SPECIES] == k]) for k, x in enumerate(life.broods)}


class _MoreThanTheEnvironment(Exception):
    pass


class _EnvironmentAlone(Lake):
    def __getattr__(self, name: str) -> Any:
        if name == "day":
            raise _MoreThanTheEnvironment
        return super().__getattr__(name)

    def _totals(self, function: Callable[[Individual], Sequence[Value]], count: int) -> Any:
        raise _MoreThanTheEnvironment

    def _year_and_season(self) -> Any:
        raise _MoreThanTheEnvironment


def _stationary(life: LifeHistory, species: int, around: Surroundings, discount: float) -> Brood:
    """From those of the lake before, which is seldom far. If they never breed, from the first."""
    for brood in (life.latest.get(species, life.broods[species]), life.broods[species]):
        before = math.inf
        for _ in range(_GENERATIONS):
            parents = life.with_broods({species: brood})
            try:
                lives = parents.lifetimes(species, around, discount)[..., 0]
            except SimulationError as error:
                raise SimulationError(
                    f"{error} If the young spread ever wider, try fewer offspring_nodes, such as 3."
                ) from None
            if not lives[life.equations.young].max() > 0:
                break
            with np.errstate(all="ignore"):  # what overflows is refused in the next generation
                young = _next_generation(parents, brood, lives)
                change = _change(life, brood, young)
            if change < _SETTLED or before <= change < _NOISE:
                life.latest[species] = brood = brood._replace(table=young.table)
                return brood
            brood, before = young, change
        else:
            raise SimulationError(
                f"The states at birth do not settle in {_GENERATIONS} generations. The young may "
                "take after their mothers too closely."
            )
    return life.broods[species]


def _next_generation(life: LifeHistory, brood: Brood, lives: Floats) -> Brood:
    """From the parents' `lives`, as [row, kind]."""
    e, states = life.equations, [*spec(life.model).states.values()]
    moments = lives[e.moments] @ _parents(life, brood, lives)
    if not np.isfinite(moments).all():
        raise SimulationError(f"{type(life.model).__name__}.newborn is not finite for some mother.")
    origin, unit, tables = brood.origin.copy(), np.zeros(brood.unit.shape), []
    origin[:, e.constant_at_birth] = life.constant_at_birth
    origin[:, spec(life.model).category_rows] = groups_of(life.model)
    for group, (powers, crossed, squares) in enumerate(e.by_group(moments)):
        if not (number := powers[0]) > 0:
            continue
        nodes, weights = _gauss(powers / number, life.nodes)
        # Each state is a polynomial of the leading one, and so keeps its mean and covariance.
        sums = _lagrange(nodes) @ crossed[:, : len(nodes)].T
        table = np.zeros((len(brood.table), len(nodes)))
        table[NUMBER], table[SPECIES] = number * weights, brood.table[SPECIES, 0]
        table[FIRST_STATE:] = origin[group, :, None]
        table[FIRST_STATE:][e.varying] += sums.T / table[NUMBER]
        tables.append(table)
        shifts = crossed[:, 0] / number
        origin[group, e.varying] += shifts
        for k, variance in zip(e.varying, squares / number - shifts**2, strict=True):
            if variance > (_NARROW * origin[group, k]) ** 2 + states[k].negligible ** 2:
                unit[group, k] = variance**-0.5
                break
    table = np.hstack(tables)
    table[NUMBER] /= table[NUMBER].sum()
    for k in e.varying:
        row, allowed = table[FIRST_STATE + k], states[k].range
        row.clip(allowed.lowest, allowed.highest, out=row)
    return Brood(table, origin, unit)


def _parents(life: LifeHistory, brood: Brood, lives: Floats) -> Floats:
    """The share of each kind, with the groups in the proportions that they would settle to."""
    shares = brood.table[NUMBER]
    present, groups = np.unique(life.groups_in(brood.table), return_inverse=True)
    if len(present) == 1:
        return np.asarray(shares)
    within = np.eye(len(present))[groups] * (shares / np.bincount(groups, shares)[groups])[:, None]
    young = np.array([x[0][0] for x in life.equations.by_group(lives[life.equations.moments])])
    generation = young[present] @ within
    classes = connected_components(generation > 0, connection="strong")[1]
    lasting = {*classes[((classes == classes[:, None]) & (generation > 0)).any(axis=0)]}
    if len(lasting) > 1:
        raise Unsupported(
            type(life.model).__name__,
            "one of its categories breeds true, and so is a population of its own. Declare them "
            "as species, or use cohorts.simulate.",
        )
    return np.asarray(within @ perron_vector(generation) if lasting else shares)


def _gauss(moments: Floats, most: int) -> tuple[Floats, Floats]:
    """Nodes and weights by Chebyshev's algorithm: as many as the moments, from 1 on, can tell."""
    before, mixed = np.zeros(len(moments)), moments  # means of powers times a polynomial
    diagonal, squares = [moments[1]], [0.0]
    for k in range(1, min(most, len(moments) // 2)):
        following = np.append(mixed[1:], 0) - diagonal[-1] * mixed - squares[-1] * before
        if not following[k] > _DEPENDENT * moments[2 * k] > 0:
            break
        diagonal.append(following[k + 1] / following[k] - mixed[k] / mixed[k - 1])
        squares.append(following[k] / mixed[k - 1])
        before, mixed = mixed, following
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(np.sqrt(squares[1:]), -1))
    return nodes, vectors[0] ** 2


def _change(life: LifeHistory, parents: Brood, young: Brood) -> float:
    """In each group's share, and in the mean and variance of its states."""
    if not np.allclose(parents.unit, young.unit, 0.3, 0):
        return math.inf  # the moments were not in a unit that suits them
    negligible = [x.negligible for x in spec(life.model).states.values()]
    sizes = abs(young.table[FIRST_STATE:]) @ young.table[NUMBER] + negligible
    summaries = []
    for table in (parents.table, young.table):
        groups = life.groups_in(table)
        offsets = (table[FIRST_STATE:].T - young.origin[groups]) / sizes
        weights = np.eye(len(young.origin))[groups].T * table[NUMBER]
        summaries.append(weights @ np.column_stack([np.ones(len(groups)), offsets, offsets**2]))
    return float(abs(summaries[0] - summaries[1]).max())
