"""The units in which sizes are measured, and how headings give them."""

from __future__ import annotations

import re
from fractions import Fraction

from cohorts.core.state import Floats

_LENGTHS = {"um": "1e-6", "mm": "1e-3", "cm": "0.01", "dm": "0.1", "m": "1", "in": "0.0254"}
_MASSES = {"ug": "1e-6", "mg": "1e-3", "g": "1", "kg": "1000", "lb": "453.59237"}
_AREAS = {"mm2": "1e-6", "cm2": "1e-4", "dm2": "0.01", "m2": "1"}
_SPELLINGS = {"inch": "in", "inches": "in", "lbs": "lb", "grams": "g"}
_LAST_WORD = re.compile(r"[\s_.,/(\[]([^\s_.,/(\[\])]+)[\s.)\]]*$")


def headings_with_units(name: str, unit: str) -> list[str]:
    """Such as "length (mm)" and "length_cm", for a length."""
    known = _alike(unit)
    units = {unit, *known, *(word for word, short in _SPELLINGS.items() if short in known)} - {""}
    units |= {x.replace("u", mu).replace("2", "²") for x in units for mu in "uµ"}
    return [form.format(name, x) for x in units for form in ("{} {}", "{} ({})", "{} [{}]")]


def unit_in(heading: str) -> str | None:
    last = _LAST_WORD.search(heading)
    return last[1] if last and _alike(last[1]) else None


def is_known(unit: str) -> bool:
    return bool(_alike(unit))


def converted(values: Floats, unit: str, wanted: str) -> Floats | None:
    """None if the one unit cannot be turned into the other."""
    if _plain(unit) == _plain(wanted):
        return values
    if _plain(unit) not in (sizes := _alike(wanted)):
        return None
    ratio = Fraction(sizes[_plain(unit)]) / Fraction(sizes[_plain(wanted)])
    return values * ratio.numerator / ratio.denominator  # so that 7 mm is 0.7 cm to the last bit


def _alike(unit: str) -> dict[str, str]:
    return next((sizes for sizes in (_LENGTHS, _MASSES, _AREAS) if _plain(unit) in sizes), {})


def _plain(unit: str) -> str:
    plain = unit.strip().casefold().replace("μ", "u").replace("²", "2").replace("^", "")
    return _SPELLINGS.get(plain, plain)
