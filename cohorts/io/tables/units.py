"""The units in which sizes are measured, and how headings give them."""

import re

from cohorts.core.state import Floats
from cohorts.core.units import AREAS, LENGTHS, MASSES, ratio

_SPELLINGS = {"um": "µm", "ug": "µg", "inch": "in", "inches": "in", "lbs": "lb", "grams": "g"}
_LAST_WORD = re.compile(r"[\s_.,/(\[]([^\s_.,/(\[\])]+)[\s.)\]]*$")


def headings_with_units(name: str, unit: str) -> list[str]:
    """The headings that give a unit of the same kind, such as "length (mm)" and "length_cm"."""
    known = _alike(unit)
    units = {unit, *known, *(word for word, short in _SPELLINGS.items() if short in known)} - {""}
    units |= {x.replace("2", "²") for x in units}
    return [form.format(name, x) for x in units for form in ("{} {}", "{} ({})", "{} [{}]")]


def unit_in(heading: str, name: str = "length") -> str | None:
    """The unit that ends a heading. It needs no space after the `name`, nor does one like mm."""
    joined = rf"(?i)(?:^{re.escape(name).replace('_', '.?')}|(?=[mck][mg]$))(\w+)$"
    found = filter(None, (_LAST_WORD.search(heading), re.search(joined, heading)))
    return next((_plain(last[1]) for last in found if _alike(last[1])), None)


def is_known(unit: str) -> bool:
    return bool(_alike(unit))


def converted(values: Floats, unit: str, wanted: str) -> Floats | None:
    """The values in the `wanted` unit, or None if the units are of different kinds."""
    if (factor := ratio(_plain(unit), _plain(wanted))) is None:
        return None
    return values * factor.numerator / factor.denominator  # so that 7 mm is 0.7 cm to the last bit


def _alike(unit: str) -> dict[str, str]:
    return next((sizes for sizes in (LENGTHS, MASSES, AREAS) if _plain(unit) in sizes), {})


def _plain(unit: str) -> str:
    plain = unit.strip().casefold().replace("μ", "u").replace("²", "2").replace("^", "")
    return _SPELLINGS.get(plain, plain)
