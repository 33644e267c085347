"""The sums of a population of single cohorts, and the life's kernel against plain Python."""

from contextlib import suppress

import numpy as np

from cohorts.compiler.kernels import equations
from cohorts.compiler.kernels.newborn_equations import NODES
from cohorts.compiler.kernels.plain import Moment
from cohorts.compiler.kernels.summaries import plain_summary
from cohorts.core.errors import CohortsError, ModelError, warn
from cohorts.core.model import spec
from cohorts.core.state import Floats
from cohorts.engines.lifetime.growth_rate import young_at
from cohorts.engines.lifetime.life_history import LifeHistory, Sample, Surroundings
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.newborn import young_of
from cohorts.families.arguments import Individual, Lake

_TOLERANCE = 1e-6  # as in a run's check
_MOST_OF_R0 = 0.01  # that twice as many nodes may change
_MOST_INDIVIDUALS = 12  # plain Python's time may grow with their cube


def rates_among(
    life: LifeHistory, environment: Floats, sample: Sample, paired: bool = True
) -> tuple[Surroundings, Floats]:
    """The totals of a lake that holds just these cohorts, and their rates as [row, cohort].

    Unless they are `paired`, the sums over pairs are taken as 0.
    """
    e, count = life.equations, len(sample.ages)
    around = Surroundings(environment[:, None], np.zeros((len(e.sums), 1)))
    for _ in range(1 + len(e.felt) + paired * len(e.cubics)):  # for sums within sums
        rates = life.rates(around, sample)
        if paired and e.cubics:
            partners = life.as_partners(around, sample).T[..., None].repeat(count, axis=-1)
            met = [life.rates(around, sample, each)[e.pairs].sum(axis=1) for each in partners]
            sample = sample._replace(pairs=np.transpose(met))
        around = around._replace(totals=rates[e.totals].sum(axis=1, keepdims=True))
    return around, rates


def check(life: LifeHistory, around: Surroundings, births: Floats, discount: float = 0.0) -> None:
    """On a population of one cohort from each stage of life, between the switches."""
    _warn_of_few_nodes(life, around, discount)
    model, e, environment = life.model, life.equations, around.environment[:, 0]
    sample = _stages_of(life, around, births, discount)
    among, rates = rates_among(life, environment, sample)
    number, year = np.exp(sample.variables[0]), model.season_length
    species = life.species[sample.kinds]
    moment = Moment(0.0, environment, number, species, sample.ages // year, sample.variables[1:])
    biology, closed = life.plain, equations.Cohort([0.0] * e.states, 0.0, [0.0] * (e.states - 1))

    def plain_rates(everyone: list[Individual], lake: Lake) -> tuple[Floats, Floats]:
        own = [
            [
                *equations.cohort_rates(biology, closed, fish, lake, 0.0)[: e.states],
                sum(biology.ask("birth_rate", fish, lake).values()),
            ]
            for fish in everyone
        ]
        return np.array(own, float).T, np.array(equations.environment_rates(biology, lake), float)

    try:
        with np.errstate(all="ignore"):
            own, lake = biology.at(moment, plain_rates)
    except ArithmeticError:  # compiled code takes 1/0 and exp(1000) to infinity, as numpy does
        return
    names = ["mortality", *(f"growth (for {x!r})" for x in spec(model).states), "birth_rate"]
    names += [f"renewal less intake (for {x!r})" for x in spec(model).environment]
    ours = [*rates[: e.states], rates[e.young] / number]
    ours += [*life.renewal(among.environment, among.totals)]
    sizes = [1, *abs(sample.variables[1:]).max(axis=1), 0, *abs(environment)]
    for name, compiled, plain, size in zip(names, ours, [*own, *lake], sizes, strict=True):
        slack = 1e-9 * abs(compiled).max() + 1e-12 * size / year
        if not np.isclose(compiled, plain, _TOLERANCE, slack).all():
            raise _changed(life, name, compiled - plain)
    for name, value in life.users_summaries(among).items():
        expected = plain_summary(biology, name, moment)
        if not np.isclose(value, expected, _TOLERANCE, 1e-12 * number.sum(), equal_nan=True):
            raise _changed(life, name, np.array(value - expected))
    if e.newborn:
        _check_newborn(life, moment, rates)
    if (least := rates[-1].min()) < -1e-9:
        warn(
            f"A mortality or birth_rate is {least:.4g} along the life history, outside its valid "
            f"range. Check the functions of {type(model).__name__}.",
            topic="negative rate",
        )


def _check_newborn(life: LifeHistory, moment: Moment, rates: Floats) -> None:
    """The share and the mean states of each group of each mother's young."""
    e, mothers = life.equations, np.flatnonzero(rates[life.equations.young] > 0)

    def broods(everyone: list[Individual], lake: Lake) -> list[Floats]:
        return [young_of(life.model, [everyone[i]], np.ones(1), lake, NODES) for i in mothers]

    for i, young in zip(mothers, life.plain.at(moment, broods), strict=True):
        origins, groups = life.broods[int(young[SPECIES, 0])].origin, life.groups_in(young)
        moments = e.by_group(rates[e.moments, i] / rates[e.young, i])
        for group, (powers, crossed, _) in enumerate(moments):
            own, means = young[:, groups == group], origins[group] * powers[0]
            means[e.varying] += crossed[:, 0]
            means[e.constant_at_birth] = life.constant_at_birth * powers[0]
            plain = np.append(own[NUMBER].sum(), own[FIRST_STATE:] @ own[NUMBER])
            sizes = np.append(1, abs(young[FIRST_STATE:]).max(axis=1) + abs(origins[group]))
            if (abs(errors := np.append(powers[0], means) - plain) > _TOLERANCE * sizes).any():
                raise _changed(life, "newborn", errors)


def _changed(life: LifeHistory, name: str, errors: Floats) -> ModelError:
    return ModelError(
        f"Compiling has changed the meaning of {type(life.model).__name__}.{name}: along the life "
        f"history it differs from plain Python by {abs(errors).max():.3g}. Look for `is` or `type` "
        "on a number or an individual, an `except`, a sum of numpy's comparisons, or something "
        "that is changed or kept between calls."
    )


def _warn_of_few_nodes(life: LifeHistory, around: Surroundings, discount: float) -> None:
    """By what other sizes at birth do to R0. Sums over pairs are known only for the present."""
    nodes = min(2 * life.nodes, NODES if life.equations.newborn else 100)
    advice = "Raise it in method=cohorts.MovingCohorts(...)."
    if nodes == life.nodes:
        nodes, advice = nodes - 1, "No more are used here, so check it by a run."
    if len(around.knots) or len(life.kinds) < life.nodes:
        return
    with suppress(CohortsError):  # more nodes may lie outside a state's range
        for species in range(spec(life.model).n_species):
            own, other = (
                young_at(x, species, around, np.array([discount]))[0]
                for x in (life, life.with_nodes(nodes))
            )
            if abs(other - own) > _MOST_OF_R0 * own > 0:
                warn(
                    f"The result is coarse. With offspring_nodes={nodes} in place of "
                    f"{life.nodes}, R0 changes by {abs(other / own - 1):.1%}. {advice}",
                    topic="nodes of newborn",
                )


def _stages_of(life: LifeHistory, around: Surroundings, births: Floats, discount: float) -> Sample:
    columns = []
    for kind in life.kinds:
        path = life.path(kind, around, discount)
        last = path.ages[(path.variables[0] > -30).sum() - 1] or path.ages[1]
        edges = np.union1d(path.switches[path.switches < last], [0, last / 20, last])
        wide = np.diff(edges) > 1e-4 * edges[1:]
        ages, widths = (edges[:-1] + 0.43 * np.diff(edges))[wide], np.diff(edges)[wide]
        lived = life.at_ages(kind, around, ages, discount)[:, : life.equations.states, 0].T
        born = life.shares[kind] * births[life.species[kind]]
        lived[0] += np.log(np.maximum(born * widths, 1e-100))
        columns.append(np.vstack([np.full(len(ages), kind), ages, lived]))
    table = np.hstack(columns)
    table = table[:, np.unique(np.linspace(0, table.shape[1] - 1, _MOST_INDIVIDUALS, dtype=int))]
    return Sample(table[0].astype(int), table[1], table[2:])
