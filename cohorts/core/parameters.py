"""A parameter is declared once; checks, descriptions and results all read that declaration."""

import enum
import itertools
import json
import math
import numbers
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import pydantic

from cohorts.core import bad_values
from cohorts.core.errors import ModelError, ParameterError, warn

# The two commonest values of `within`.
FROM_ZERO = (0, math.inf)
SHARE = (0, 1)

_KINDS = (
    "Annotate a parameter with float, int, bool, str or a Literal of choices. For an array write "
    "tuple[float, ...], and for a matrix tuple[tuple[float, ...], ...]."
)


def _listed_in(value: object) -> object:
    with suppress(ValueError):  # the type's own check then refuses the text
        return json.loads(value) if isinstance(value, str) else value
    return value


# Annotate a tuple with this, and the command line can give it as a list in JSON.
from_text = pydantic.BeforeValidator(_listed_in)


@dataclass(frozen=True)
class Range:
    """The numbers that make sense for a quantity. NaN and infinity never do."""

    within: tuple[float, float] | None = None
    above: float | None = None

    def __post_init__(self) -> None:
        within = self.within
        if within is not None and (not hasattr(within, "__len__") or None in within):
            raise ModelError(f"within takes two numbers, such as (0, math.inf), not {within!r}.")

    def __contains__(self, value: float) -> bool:
        return self.lowest <= value <= self.highest and math.isfinite(value)

    @property
    def lowest(self) -> float:
        lowest = self.within[0] if self.within else -math.inf
        return lowest if self.above is None else max(lowest, math.nextafter(self.above, math.inf))

    @property
    def highest(self) -> float:
        return self.within[1] if self.within else math.inf

    def __str__(self) -> str:
        limits = []
        if self.above is not None:
            limits.append(f"> {self.above:g}")
        elif self.lowest > -math.inf:
            limits.append(f">= {self.lowest:g}")
        if self.highest < math.inf:
            limits.append(f"<= {self.highest:g}")
        return " and ".join(limits)

    def check(self, name: str, value: float) -> None:
        if value not in self:
            raise ParameterError(f"{name} {self.fault(value)}.")

    def fault(self, value: float) -> str:
        if not math.isfinite(value):
            return f"must be a finite number, not {value}"
        shown = f"{value:g}"
        return f"must be {self}, not {value if float(shown) in self else shown}"


@dataclass(frozen=True)
class Parameter:
    """One declaration. The class that it stands in fills in `name` and `kind`."""

    default: Any
    unit: str
    symbol: str
    range: Range
    about: str
    name: str = ""
    kind: Any = float
    lag_of: str = ""

    @property
    def numeric(self) -> bool:
        """Whether it is one number, which may be optional."""
        return self.kind in (int, float, int | None, float | None)

    @cached_property
    def _converter(self) -> pydantic.TypeAdapter[Any]:
        if self.numeric:
            return pydantic.TypeAdapter(self.kind)
        try:
            with warnings.catch_warnings(record=True, action="always") as doubts:
                converter = pydantic.TypeAdapter(self.kind)
            repr(converter.validator.title)  # only this fails if a name in the type is unknown
        except Exception:  # pydantic has many ways to say that it does not know a type
            raise ModelError(f"{self.name} cannot have the type {self._kind}. {_KINDS}") from None
        if doubts:
            warn(f"{self.name} has a type that is not fully checked. {_KINDS}")
        return converter

    @property
    def _kind(self) -> str:
        return str(self.kind if get_args(self.kind) else getattr(self.kind, "__name__", self.kind))

    @cached_property
    def _members(self) -> dict[str, enum.Enum]:
        """An enum's members as a command or a table gives them: by name, or by value as text."""
        enums = [x for x in (self.kind, *get_args(self.kind)) if isinstance(x, enum.EnumType)]
        members: list[enum.Enum] = [*itertools.chain(*enums)]
        return {x.name: x for x in members} | {str(x.value): x for x in members}

    def checked(self, value: object, labels: Sequence[object] = ()) -> Any:
        """`value` as the declared type, which may be given as text, or a `ParameterError`.

        `labels` are the names of its entries, or of its rows and columns, for the message.
        """
        given = value = _without_arrays(value)
        if isinstance(value, bool) and self.numeric:
            raise ParameterError(f"{self.name} must be a number, not {value}.")
        if type(value) is str:
            value = self._members.get(value, value)
        try:
            value = self._converter.validate_python(value)
        except pydantic.ValidationError as error:
            raise ParameterError(bad_values.explained(self.name, value, error, labels)) from None
        except TypeError:  # a limit in the annotation met a value that it cannot be applied to
            fault = f"{self.name} cannot be {value!r:.60}: {bad_values.WRONG_TYPE}."
            raise ParameterError(fault) from None
        if isinstance(given, set | frozenset) and isinstance(value, tuple | list) and value[1:]:
            warn(f"{self.name} was given as a set, which has no order. Give it as a list.")
        for place, number, in_tuples in self._outside(value):
            fault = f"{self.name} {self.range.fault(number)}{bad_values.in_words(place, labels)}."
            if in_tuples:
                raise ParameterError(fault)
            if not self.range.lowest <= number <= self.range.highest:
                warn(fault)  # lists and dictionaries have always been let through
        return value

    def _outside(self, value: object) -> Iterator[tuple[bad_values.Place, float, bool]]:
        """Each number that is out of range: its place, itself, and whether only tuples hold it."""
        if isinstance(value, int | float):
            if value not in self.range:
                yield (), value, True
        elif isinstance(value, tuple | list | dict):
            for step, item in value.items() if isinstance(value, dict) else enumerate(value):
                for place, number, in_tuples in self._outside(item):
                    yield (step, *place), number, in_tuples and isinstance(value, tuple)


def _without_arrays(value: object) -> object:
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if type(value) is list:
        return [item.tolist() if hasattr(item, "tolist") else item for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def parameter(
    default: object,
    *,
    unit: str = "",
    symbol: str = "",
    within: tuple[float, float] | None = None,
    above: float | None = None,
    about: str = "",
    lag_of: str = "",
) -> Any:
    """Declare a parameter in a model's class: `rate: float = parameter(0.1, unit="1/d")`.

    `within` gives limits that are themselves allowed, and `above` a lower limit that is not.
    `symbol` is the source's notation and `about` a line of meaning. The annotation sets the type:
    `float` if there is none, or `int`, `bool`, or a `Literal` of choices.
    `lag_of` names another parameter. While that one is forced, this one has its last year's value.
    Otherwise a lag that is None reads as the other's constant value.
    """
    return Parameter(default, unit, symbol, Range(within, above), about, lag_of=lag_of)


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and float(value) % 1 == 0):
        raise ParameterError(f"{name} must be a whole number, not {value!r}.")
    if not least <= float(value) < 1e15:
        raise ParameterError(f"{name} must be from {least} up to 1e15, not {value}.")
    return int(float(value))


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(_without_arrays(value), bool):
        raise ParameterError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
