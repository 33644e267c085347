"""The sums of a population of single cohorts, and the life's kernel against plain Python."""

from contextlib import suppress

import numpy as np

from cohorts.compiler.kernels import equations
from cohorts.compiler.kernels.plain import Moment, PlainBiology
from cohorts.core.errors import CohortsError, ModelError, warn
from cohorts.core.model import spec
from cohorts.core.state import Floats
from cohorts.engines.lifetime.life_history import LifeHistory, Sample, Surroundings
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
    biology, closed = (
        PlainBiology(model),
        equations.Cohort([0.0] * e.states, 0.0, [0.0] * (e.states - 1)),
    )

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
        if not np.allclose(compiled, plain, _TOLERANCE, slack):
            raise ModelError(
                f"Compiling has changed the meaning of {type(model).__name__}.{name}: along the "
                f"life history it differs from plain Python by {abs(compiled - plain).max():.3g}. "
                "Look for `is` or `type` on a number or an individual, an `except`, a sum of "
                "numpy's comparisons, or something that is changed or kept between calls."
            )
    if (least := rates[-1].min()) < -1e-9:
        warn(
            f"A mortality or birth_rate is {least:.4g} along the life history, outside its valid "
            f"range. Check the functions of {type(model).__name__}.",
            topic="negative rate",
        )


def _warn_of_few_nodes(life: LifeHistory, around: Surroundings, discount: float) -> None:
    """By what more sizes at birth do to R0. Sums over pairs are known only for the present ones."""
    with suppress(CohortsError):  # more nodes may lie outside a state's range
        if len(around.knots) or len((finer := life.with_more_nodes()).kinds) == len(life.kinds):
            return
        for species in range(spec(life.model).n_species):
            own, other = (x.per_birth(species, around, discount) for x in (life, finer))
            change = abs(other - own)[life.equations.young, 0]
            if change > _MOST_OF_R0 * (young := own[life.equations.young, 0]) > 0:
                warn(
                    f"The result is coarse. With offspring_nodes={finer.nodes} in place of "
                    f"{life.nodes}, R0 changes by {change / young:.1%}. Raise it in "
                    "method=cohorts.MovingCohorts(...).",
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
