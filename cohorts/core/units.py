"""The units that can be converted, each among its own kind."""

from fractions import Fraction

# As text, so that the ratios are exact.
LENGTHS = {"µm": "1e-6", "mm": "1e-3", "cm": "0.01", "dm": "0.1", "m": "1", "in": "0.0254"}
MASSES = {"µg": "1e-6", "mg": "1e-3", "g": "1", "kg": "1000", "lb": "453.59237"}
AREAS = {"mm2": "1e-6", "cm2": "1e-4", "dm2": "0.01", "m2": "1", "ha": "1e4", "km2": "1e6"}
VOLUMES = {"mL": "1e-3", "L": "1", "m3": "1000"}


def ratio(unit: str, wanted: str) -> Fraction | None:
    """The factor from one to the other, such as "g/L" to "kg/m3". None if there is none."""
    factor, ours, theirs = Fraction(1), unit.split("/"), wanted.split("/")
    if len(ours) != len(theirs):
        return None
    for place, (have, want) in enumerate(zip(ours, theirs, strict=True)):
        kinds = [{have: "1"}, LENGTHS, MASSES, AREAS, VOLUMES]
        if not (sizes := next((x for x in kinds if have in x and want in x), None)):
            return None
        factor *= (Fraction(sizes[have]) / Fraction(sizes[want])) ** (-1 if place else 1)
    return factor
