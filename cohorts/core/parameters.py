"""A parameter is declared once; checks, descriptions and results all read that declaration."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pydantic

from cohorts.core.errors import ParameterError

# The two commonest values of `within`.
FROM_ZERO = (0, math.inf)
SHARE = (0, 1)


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
        if not math.isfinite(value):
            raise ParameterError(f"{name} must be a finite number, not {value}.")
        if value not in self:
            raise ParameterError(f"{name} must be {self}, not {value:g}.")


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
        return pydantic.TypeAdapter(self.kind)

    def checked(self, value: object) -> Any:
        """`value` as the declared type, which may be given as text, or a `ParameterError`."""
        if hasattr(value, "to_numpy"):
            value = value.to_numpy()
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, bool) and self.numeric:
            raise ParameterError(f"{self.name} must be a number, not {value}.")
        try:
            value = self._converter.validate_python(value)
        except pydantic.ValidationError as error:
            problem = error.errors()[0]["msg"].replace("Input should", "it should")
            raise ParameterError(f"{self.name} cannot be {value!r}: {problem}.") from None
        self._check_numbers(value)
        return value

    def _check_numbers(self, value: object) -> None:
        if isinstance(value, tuple):
            for item in value:
                self._check_numbers(item)
        elif isinstance(value, int | float):
            self.range.check(self.name, value)


def parameter(
    default: Any,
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
    """
    return Parameter(default, unit, symbol, Range(within, above), about, lag_of=lag_of)
