"""A published result beside ours, and the one rule that gives its verdict."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import SupportsFloat

VERDICTS = REPRODUCED, CALIBRATED, NOT_REPRODUCED = "reproduced", "calibrated", "not reproduced"
COLUMNS = "result", "where", "published", "tolerance", "ours", "as printed", "verdict"

Value = SupportsFloat | str


@dataclass(frozen=True)
class Published:
    """Words that we have to match, or else a number with the range that counts as agreement."""

    text: str
    tolerance: str = "exact"
    between: tuple[float, float] | None = None
    decimals: int = 0  # to show ours with

    def admits(self, value: Value) -> bool:
        if self.between is None:
            return value == self.text
        low, high = self.between
        # Rounding keeps a grid point that is exactly one step away on the inside.
        return round(low, 12) <= round(float(value), 12) <= round(high, 12)

    def show(self, value: Value) -> str:
        if isinstance(value, str):
            return value
        if math.isnan(value):
            return "none"
        # More digits where rounding would carry the value across the tolerance.
        texts = (f"{float(value):z.{self.decimals + more}f}" for more in range(13))
        return next(text for text in texts if self.admits(float(text)) == self.admits(value))


def within(text: str, tolerance: float) -> Published:
    """For a number whose tolerance comes from the paper's grid, or from sampling."""
    value, shown = float(text), f"{float(f'{tolerance:.2g}'):.10f}".rstrip("0").rstrip(".")
    decimals = 1 - min(Decimal(text).as_tuple().exponent, 0)
    return Published(
        f"{Decimal(text):f}", f"± {shown}", (value - tolerance, value + tolerance), decimals
    )


def printed(text: str, units: float = 0.5) -> Published:
    """A number to half a unit of its last digit. Write a round 400 as 40e1."""
    return within(text, units * 10.0 ** Decimal(text).as_tuple().exponent)


def about(text: str) -> Published:
    """A number that the paper calls approximate, to a whole unit of its last digit."""
    number = printed(text, units=1)
    return replace(number, text=f"about {number.text}")


def exactly(count: int) -> Published:
    return Published(str(count), between=(count, count))


def over(bound: float, decimals: int = 0) -> Published:
    return Published(f"over {bound:g}", "a bound", (bound, math.inf), decimals)


def under(bound: float, decimals: int = 0) -> Published:
    return Published(f"under {bound:g}", "a bound", (-math.inf, bound), decimals)


YES = Published("yes")


def whether(holds: object) -> str:
    return "yes" if holds else "no"


@dataclass(frozen=True)
class Check:
    """`as_printed` is our value with none of the paper's parameters adjusted, if there is one."""

    result: str
    where: str
    published: Published
    ours: Value
    as_printed: Value | None = None

    @property
    def verdict(self) -> str:
        if not self.published.admits(self.ours):
            return NOT_REPRODUCED
        unaided = self.as_printed is not None and self.published.admits(self.as_printed)
        return REPRODUCED if unaided else CALIBRATED

    @property
    def cells(self) -> list[str]:
        paper = self.published
        values = ["" if x is None else paper.show(x) for x in (self.ours, self.as_printed)]
        return [self.result, self.where, paper.text, paper.tolerance, *values, self.verdict]


def side_by_side(adjusted: Iterable[Check], as_printed: Iterable[Check]) -> Iterator[Check]:
    """Joins the same checks of two models: ours, and one with the printed values."""
    for check, other in zip(adjusted, as_printed, strict=True):
        yield replace(check, as_printed=other.ours)
