"""What becomes of a group of individuals as they age.

With survival P, fertility F, N = (1 - P)^-1 and the group's shares n, survivorship at age x is
Σ P^x n, and fertility is Σ F P^x n over that. A lifespan has the mean Σ N n and the second moment
Σ (2 N - 1) N n. For maturity, whoever breeds is taken out of P (Caswell 2001, chapter 5).
"""

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.datasets import dataset
from cohorts.core.errors import ParameterError, users_fault, warn
from cohorts.core.life_cycle import LifeCycle, Schedule
from cohorts.core.model import Model, spec
from cohorts.core.results import labelled
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.studies.demography.environments import (
    by_species,
    checked_cycle,
    in_its_lake,
    starting_shares,
)
from cohorts.studies.demography.quantities import Quantities, Undefined, unless_undefined
from cohorts.studies.demography.spectrum import FundamentalMatrix, Restricted
from cohorts.studies.requests import study

_LAST_SURVIVORS = 1e-6  # of the group, and of the young that it has at its best age
_MOST_AGES = 10_000
_CUT_SHORT = 1e-3  # of the group, if more outlive those ages
_JUMP = 0.6  # a first fertile class over the next; a straight rise from 0 gives 0.5 at most
_ALIKE = 1e-3  # relative; a smaller doubt about maturity is not worth a warning

_NUMBERS = {
    "life_expectancy": ("year", "mean lifespan: the censuses to expect, the first included"),
    "lifespan_variance": ("year2", "variance of the lifespan"),
    "chance_of_maturing": ("", "chance of living to breed"),
    "age_at_maturity": ("year", "mean censuses up to the first breeding, the first included"),
}
# With continuous births, no census counts.
_FROM_BIRTH = _NUMBERS | {
    "life_expectancy": ("year", "time that a newborn can expect to live"),
    "age_at_maturity": ("year", "mean age at which breeding begins"),
}

type Mature = Callable[[Any], ArrayLike]


@study
def life_table(
    model: Model,
    *,
    initial: State | xr.Dataset | None = None,
    mature: Callable[[Any], ArrayLike] | None = None,
    method: Method | None = None,
) -> xr.Dataset:
    """`survivorship` and `fertility` by `age`, the lifespan and maturity.

    initial
        The environment and the population to hold fixed, as in `demography`. The young of the
        stable population are followed in it. In a linear IPM or matrix, it is whom to follow.
    mature
        The chance that a class breeds, as in `lambda plant: model.flowering(plant.log_size)` or
        `lambda plant: plant.stage == "large"`. By default all do that have any fertility.
    """
    if not registry.offers(model, "age_classes"):
        cycle, method = checked_cycle(model, method, initial)
        return _by_census(model, cycle, None if cycle.held else initial, mature, method)
    if mature is not None and spec(model).continuous_births:
        raise ParameterError(
            "With continuous births, birth_rate tells who breeds. Leave out mature."
        )
    found, method = in_its_lake(model, initial, method)
    if not isinstance(found, Sequence):
        schedules = [found.schedule(k) for k in range(spec(model).n_species)]
    elif not (schedules := [x for cycle in found if (x := cycle.schedule())]):
        each = zip(found, spec(model).species or [""], strict=True)
        tables = [_by_census(model, x, None, mature, method, species) for x, species in each]
        return by_species(model, tables)
    return by_species(model, [_from_birth(model, x, method) for x in schedules])


def _from_birth(model: Model, life: Schedule, method: Method) -> xr.Dataset:
    expectancy, width = float(life.lived.sum()), 2 * life.ages[0]
    found = {
        "life_expectancy": expectancy,
        "lifespan_variance": max(float(2 * life.ages @ life.lived - expectancy**2), 0.0),
    }
    if life.maturity:
        found["chance_of_maturing"], found["age_at_maturity"] = life.maturity
    rate = np.divide(life.born, life.lived, out=np.nan * life.born, where=life.lived > 0)
    variables = {
        "survivorship": labelled("age", life.lived / width, "", "share that is still alive"),
        "fertility": labelled("age", rate, "1/year", "birth rate per head"),
        **{name: labelled((), float(value), *_FROM_BIRTH[name]) for name, value in found.items()},
    }
    ages = labelled("age", life.ages, "year", "age")
    return dataset("life_table", variables, {"age": ages}, model, method)


def _by_census(
    model: Model,
    cycle: LifeCycle,
    whom: State | xr.Dataset | None,
    mature: Mature | None,
    method: Method,
    species: str = "",
) -> xr.Dataset:
    life, step = Quantities(model, cycle), cycle.time_step
    try:
        life.require_births_apart()
        if whom is not None:
            group = starting_shares(cycle, whom)
        elif registry.offers(model, "age_classes"):  # whose first is the newborn's
            group = np.eye(1, cycle.size)[0]
        else:
            group = life.young / life.young.sum()
    except Undefined as reason:
        advice = " Say whom to follow, with initial=." * (cycle.births_apart and not cycle.held)
        raise ParameterError(f"There is no life table: {reason}.{advice}") from None

    found: dict[str, float] = {}
    with unless_undefined("life_expectancy", "lifespan_variance", species=species):
        lives = life.lifetime(group)
        variance = 2 * life.lifetime(lives).sum() - lives.sum() * (1 + lives.sum())
        found["life_expectancy"] = lives.sum() * step
        found["lifespan_variance"] = max(variance, 0.0) * step**2
    young = cycle.reproduce(np.ones(cycle.size), backwards=True)
    with unless_undefined("chance_of_maturing", "age_at_maturity", species=species):
        if not (maturity := cycle.maturity(None if mature is None else partial(_chances, mature))):
            breeding = _fertile(cycle, young) if mature is None else _by_class(cycle, mature)
            maturity = _maturing(cycle, group, breeding)
        found["chance_of_maturing"], censuses = maturity
        found["age_at_maturity"] = censuses * step

    alive, born = _by_age(cycle, group, young)
    if "life_expectancy" in found and alive[-1] > _CUT_SHORT:
        warn(
            f"The table ends after {_MOST_AGES:,} steps, with {alive[-1]:.2%} still alive, so sums "
            "over age fall short. The lifespan and maturity are of whole lives."
        )
    fertility = np.divide(born, alive, out=np.full(len(alive), np.nan), where=alive > 0)
    variables = {
        "survivorship": labelled("age", alive, "", "share that is still alive"),
        "fertility": labelled("age", fertility, "", "young per head at the next census"),
        **{name: labelled((), float(value), *_NUMBERS[name]) for name, value in found.items()},
    }
    ages = labelled("age", step * np.arange(len(alive)), "year", "age since the first census")
    return dataset("life_table", variables, {"age": ages}, model, method, **life.mesh_review())


def _by_age(cycle: LifeCycle, group: Floats, young: Floats) -> tuple[Floats, Floats]:
    """Who is alive and what is born to them, until neither matters. Few seeds may bear much."""
    alive, born, most = [], [], 0.0
    for _ in range(_MOST_AGES):
        alive.append(group.sum())
        born.append(young @ group)
        most = max(most, float(born[-1]))
        if alive[-1] < _LAST_SURVIVORS and alive[-1] * young.max() <= _LAST_SURVIVORS * (most or 1):
            break
        group = cycle.survive(group)
    return np.array(alive), np.array(born)


def _fertile(cycle: LifeCycle, young: Floats) -> Floats:
    """Over size, fertility must begin with a jump. The tail of a smooth curve is no maturity."""
    on_mesh = cycle.by_class("young", young, "", "").get("young")
    if on_mesh is not None and "size_class" in on_mesh.dims:
        by_size = on_mesh.max([dim for dim in on_mesh.dims if dim != "size_class"]).values
        onset = by_size[np.argmax(by_size > 0) :][:2]
        if by_size[0] > 0 or onset[0] < _JUMP * onset[-1]:
            raise Undefined(
                "fertility does not begin at one size, so it does not tell who breeds. Give the "
                "chance of that, as in mature=lambda x: model.maturity(x.length)"
            )
    return (young > 0).astype(float)


def _by_class(cycle: LifeCycle, mature: Mature) -> Floats:
    labels = {
        "stage" if name == "origin" else name.removeprefix("origin_"): variable.values
        for name, variable in cycle.matrix_coords("origin").items()
    }
    return _chances(mature, labels, needs_any=True)


def _chances(mature: Mature, labels: dict[str, Floats], needs_any: bool = False) -> Floats:
    known = f"It is given each class's {', '.join(labels)}"
    if not callable(mature):
        raise ParameterError(f"mature must be a function, such as lambda x: ... {known}.")
    try:
        with np.errstate(invalid="ignore"):  # a stage beside the mesh has no size
            answer = np.asarray(mature(SimpleNamespace(**labels)), dtype=float)
        chances = np.broadcast_to(answer, len(next(iter(labels.values()))))
    except Exception as error:
        raise ParameterError(f"mature failed: {users_fault(error, mature)} {known}.") from error
    chances = np.where(np.isnan(chances) & (labels.get("stage", "") != ""), 0.0, chances)
    if not (((chances >= 0) & (chances <= 1)).all() and (chances.any() or not needs_any)):
        raise ParameterError(f"mature must give chances from 0 to 1, not all of them 0. {known}.")
    return chances


def _maturing(cycle: LifeCycle, group: Floats, breeding: Floats) -> tuple[float, float]:
    """The chance of maturing, and the mean number of censuses that it takes those who do."""
    if not (may_breed := cycle.leading_to(breeding > 0)) @ group > 0:
        return 0.0, np.nan
    survival = cycle.survive(np.ones(cycle.size), backwards=True)
    harmless = _first_breeding(cycle, group, breeding, may_breed * (1 - breeding))
    if (survival + breeding > 1 + 1e-9).any():  # so some breeders survive
        return harmless
    # Where breeding is fatal, survival leaves out the breeders already.
    fatal = _first_breeding(cycle, group, breeding, may_breed.astype(float))
    nearly_all = breeding > 0.99
    if (nearly_all & (survival > 0)).any():  # survival vanishes as the chance nears 1
        return fatal
    if not np.allclose(fatal, harmless, rtol=_ALIKE, atol=0):
        warn(
            "The model does not tell whether breeding is fatal. If it is, chance_of_maturing is "
            f"{fatal[0]:.4g} and age_at_maturity {fatal[1] * cycle.time_step:.4g}. If breeders "
            f"survive like the rest, they are {harmless[0]:.4g} and "
            f"{harmless[1] * cycle.time_step:.4g}. The result has the "
            f"{'first' if nearly_all.any() else 'second'} pair. To settle it, give the breeders "
            "a stage of their own."
        )
    return fatal if nearly_all.any() else harmless


def _first_breeding(
    cycle: LifeCycle, group: Floats, breeding: Floats, waiting: Floats
) -> tuple[float, float]:
    """`waiting` is the share of each class's survivors that is yet to breed, and able to."""
    youth = FundamentalMatrix(Restricted(cycle, waiting))
    lives = youth.times(group)
    chance = float(breeding @ lives)
    return min(chance, 1.0), float(breeding @ youth.times(lives)) / chance
