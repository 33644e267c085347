"""What a model declares besides its parameters: states, environment, outputs and summaries."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, overload

from cohorts.core.errors import ModelError
from cohorts.core.model import Model, specify
from cohorts.core.parameters import Range
from cohorts.core.results import check_name
from cohorts.core.specification import Quantity
from cohorts.core.user_code import members_of

_TAKEN = {"day", "total", "cohorts", "environment", "columns"}  # by the lake, State and Cohorts
_OF_AN_INDIVIDUAL = {"length", "mass", "growth", "survival", "birth_rate", "intake", "selectivity"}
_OF_AN_EQUILIBRIUM = {"stable", "misfit", "spectral_radius", "bifurcation", "branch"}
_MOST_VALUES = 30  # the compiler follows an `if` for each


def individual_state(
    *,
    unit: str = "",
    about: str = "",
    within: tuple[float, float] | None = None,
    above: float | None = None,
    negligible: float = 1e-9,
    values: Sequence[str] | None = None,
) -> Any:
    """Declare something that each individual has: `length = individual_state(unit="mm")`.

    `within` and `above` give its valid range, as for a parameter. `rtol` is relative to the state's
    size, or to `negligible` while the state is smaller than that. With `values` it is a category,
    which is text and does not grow: `sex = individual_state(values=("female", "male"))`.
    """
    if values is None:
        return Quantity("state", unit, about, Range(within, above), negligible)
    if not (are_names(values) and 0 < len(values) <= _MOST_VALUES):
        raise ModelError(
            f'Write values as up to {_MOST_VALUES} different names, in ("a", "b"), not {values!r}.'
        )
    if unit or within or above is not None:
        raise ModelError("A state with values is a category, and has no unit or range.")
    return Quantity("state", "", about, negligible=1.0, values=tuple(values))


def are_names(names: object) -> bool:
    return isinstance(names, tuple | list) and all(
        isinstance(name, str) and name and names.count(name) == 1 for name in names
    )


def environment(
    *,
    unit: str = "",
    about: str = "",
    within: tuple[float, float] | None = None,
    above: float | None = None,
    negligible: float = 1e-9,
) -> Any:
    """Declare something that the lake has: `resource = environment(unit="1/L")`.

    The keywords are those of `individual_state`, but for `values`.
    """
    return Quantity("environment", unit, about, Range(within, above), negligible)


def output[Function: Callable[..., Any]](
    *, unit: str = "", about: str = "", by: str | None = None
) -> Callable[[Function], Function]:
    """Mark a function of an individual, so that results hold its value for every cohort or class.

    If it returns a dictionary, `by` names the dimension that the keys label.
    """

    def mark(function: Function) -> Function:
        vars(function)["_output"] = Quantity("output", unit, about, by=by)
        return function

    return mark


@overload
def summary[Function: Callable[..., Any]](function: Function, /) -> Function: ...
@overload
def summary[Function: Callable[..., Any]](
    *, unit: str = "", about: str = ""
) -> Callable[[Function], Function]: ...
def summary(function: Any = None, /, *, unit: str = "", about: str = "") -> Any:
    """Mark a function of the `lake`, or of an IPM's `population`, that returns one number.

    Results then hold it wherever they hold `abundance`:

        @cohorts.summary(unit="g")
        def juvenile_mass(self, lake):
            return lake.total(lambda fish: fish.mass * (fish.mass < 10))
    """

    def mark(function: Any) -> Any:
        if not inspect.isfunction(function):
            raise ModelError('Write @cohorts.summary(unit="...") right above a function.')
        vars(function)["_output"] = Quantity("summary", unit, about)
        return function

    return mark if function is None else mark(function)


def with_role(role: str, declared: dict[str, Quantity]) -> dict[str, Quantity]:
    return {name: quantity for name, quantity in declared.items() if quantity.role == role}


def declare_season(model: type[Model], yearly: bool | None) -> None:
    """`yearly` is the keyword of the class. Without it, a subclass is as its base."""
    if not isinstance(yearly, bool | None):
        raise ModelError(f"{model.__name__}: yearly is True or False, not {yearly!r}.")
    if yearly is None:
        yearly = all(
            base.__specification__.yearly for base in model.__bases__ if issubclass(base, Model)
        )
    specify(model, has_season=True, yearly=yearly)
    if not yearly and hasattr(model, "elapsed"):
        raise ModelError(
            f"{model.__name__} cannot use the name 'elapsed' with yearly=False. Rename it."
        )


def require_yearly(model: type[Model], yearly: bool) -> None:
    if not yearly:
        raise ModelError(
            f"{model.__name__} goes from census to census, and has no season_length in which to "
            "count time. Leave out yearly=False, and read each year as one step."
        )


def refuse_summaries(model: type[Model], instead: str) -> None:
    for name, member in vars(model).items():
        if getattr(getattr(member, "_output", None), "role", "") == "summary":
            raise ModelError(
                f"{model.__name__}.{name}: this family has no summaries of its own. Work it out "
                f"from the result, as in {instead}."
            )


def declared_quantities(model: type[Model]) -> dict[str, Quantity]:
    """What a class and its bases declare, checked. An output that is overridden stays declared."""
    declared: dict[str, Quantity] = {}
    for name, member in members_of(model):
        if isinstance(quantity := getattr(member, "_output", member), Quantity):
            declared[name] = quantity
    for name, quantity in declared.items():
        check_name(model, name)
        if quantity.by:
            check_name(model, quantity.by)
        if name in model.__specification__.parameters or name in _TAKEN or hasattr(Model, name):
            raise ModelError(f"{model.__name__}: the name {name!r} is taken. Rename it.")
        if quantity.role in ("state", "environment") and not quantity.negligible > 0:
            raise ModelError(f"{model.__name__}.{name}: negligible must be > 0.")
        if quantity.role == "summary" and name in _OF_AN_EQUILIBRIUM:
            raise ModelError(f"{model.__name__}: equilibria have a {name!r} already. Rename it.")
        if quantity.role == "summary" and name in _OF_AN_INDIVIDUAL:
            raise ModelError(
                f"{model.__name__}.{name} is about one individual, so it cannot be a summary. "
                f"Rename it, as in total_{name}."
            )
    for name in ("length", "mass"):
        if callable(getattr(model, name, None)) and name not in declared:
            raise ModelError(
                f"Results summarise {model.__name__}.{name}, so they need its unit. "
                'Put @cohorts.output(unit="...") above it.'
            )
    return declared
