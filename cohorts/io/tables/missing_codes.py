"""Numbers such as 99.9 and -999, which loggers and old data sets write for a missing value."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from cohorts.core.errors import ParameterError
from cohorts.core.state import Floats

_NINES = [10.0**digits - less for digits in range(2, 7) for less in (1, 0.1, 0.01)]
_OF_LOGGERS = [6999, 7999, -6999, -7999, -888, -888.8, -888.88, -888.9, -8888]
_CODES = np.array([*_NINES, *np.negative([9, 9.9, 9.99, *_NINES]), *_OF_LOGGERS])
SURE = -888.0  # a likely code above this, such as 99, may yet be a measurement

ADVICE = "That looks like a code for a missing value, but it is used as a number."

type Missing = float | str | Sequence[float | str] | None


def missing_words(missing: Missing, value: float = np.nan) -> dict[str, float]:
    """The user's codes that are text, such as ND, each of which is read as the `value`."""
    codes = np.array(missing, dtype=object).flat
    return {x: value for x in codes if isinstance(x, str) and not x.lstrip("+-.")[:1].isdigit()}


def likely_codes(values: Floats) -> NDArray[np.bool_]:
    """A usual code that is over twice as large as all other values, or alone in its sign."""
    usual = _among(values, _CODES)
    others = values[~usual & np.isfinite(values)]
    if len(others) < 2 or not others.any():
        return usual & (values <= SURE)
    apart = (np.abs(values) > 2 * np.abs(others).max()) | ((values < 0) & (others.min() >= 0))
    return np.asarray(usual & apart)


def without_codes(
    values: Floats, missing: Missing, report: Callable[[int, str], None], sure: float = SURE
) -> Floats:
    """NaN for the user's `missing=`, and for likely codes up to `sure`. All those are reported."""
    given, words = np.array([] if missing is None else missing, object).flat, missing_words(missing)
    try:
        codes = np.array([x for x in given if x not in words], dtype=float)
    except TypeError, ValueError:
        raise ParameterError(f'missing takes codes such as 999 or "ND", not {missing!r}.') from None
    values = np.where(_among(values, codes), np.nan, values)
    likely = likely_codes(values)
    if missing is not None and (codes.size or not words):  # a list may lack a logger's code
        likely &= (values <= SURE) & (codes.size > 0)
    for code, row in zip(*np.unique(np.where(likely, values, 0), return_index=True), strict=True):
        if code:
            taken = f"{code:g} is taken as a code for a missing value."
            problem = taken if code <= sure else f"it is {code:g}. {ADVICE}"
            report(row, f"{problem} Pass missing={code:g} if it is one, or missing=[] if not.")
    return np.where(likely & (values <= sure), np.nan, values)


def _among(values: Floats, codes: Floats) -> NDArray[np.bool_]:
    return np.isin(values, codes) | np.isin(values, codes.astype(np.float32))
