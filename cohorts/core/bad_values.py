"""Why a value does not fit its parameter's type, in our own words and not in pydantic's."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import pydantic

type Place = tuple[Any, ...]  # the indices or keys that lead to one entry of a value

WRONG_TYPE = "it does not fit the type that the parameter is declared with"

# By the first word of pydantic's code for the error. The braces are filled from its context.
_NEEDED = {
    "float": "a number",
    "decimal": "a number",
    "fraction": "a number",
    "complex": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "True or False",
    "string": "text",
    "none": "None",
    "tuple": "a list",
    "list": "a list",
    "sequence": "a list",
    "iterable": "a list",
    "arguments": "a list",
    "named": "a list",
    "set": "a set",
    "frozen": "a set",
    "dict": "a dictionary",
    "mapping": "a dictionary",
    "callable": "a function",
    "path": "a path",
    "date": "a date",
    "datetime": "a date and time",
    "literal": "{expected}",
    "enum": "{expected}",
}
# By the whole code.
_NEEDED_EXACTLY = {
    "greater_than": "> {gt}",
    "greater_than_equal": ">= {ge}",
    "less_than": "< {lt}",
    "less_than_equal": "<= {le}",
    "multiple_of": "a multiple of {multiple_of}",
    "too_long": "of length {max_length} or less",
    "too_short": "of length {min_length} or more",
    "string_too_long": "of length {max_length} or less",
    "string_too_short": "of length {min_length} or more",
    "string_pattern_mismatch": "text that matches {pattern}",
    "is_instance_of": "a {class}",
    "dataclass_type": "a {class_name}",
    "model_type": "a {class_name}",
}


def explained(
    name: str, value: Any, error: pydantic.ValidationError, labels: Sequence[object] = ()
) -> str:
    """Of several types that a value may have, the one that it came nearest to is explained."""
    faults = [(_place(value, fault["loc"]), fault) for fault in error.errors()]
    place, first = max(faults, key=lambda pair: len(pair[0]))
    if first["type"].startswith("missing"):
        problem = "an entry is missing"
    elif "[key]" in first["loc"]:
        problem = f"its key must be {_needed(first) or 'of another type'}"
    elif first["type"] in ("value_error", "assertion_error"):  # from the user's own validator
        problem = str(first["ctx"]["error"]).rstrip(".")
    elif needs := dict.fromkeys(filter(None, (_needed(f) for at, f in faults if at == place))):
        problem = f"it must be {' or '.join(needs)}"
    else:
        problem = WRONG_TYPE
    entry = value
    for step in place:
        entry = entry[step]
    return f"{name} cannot be {reprlib.repr(entry)}{in_words(place, labels)}: {problem}."


def in_words(place: Place, labels: Sequence[object] = ()) -> str:
    """The place as " at [1][0] (row 'cow', column 'calf')", or "" for the value as a whole."""
    if not place:
        return ""
    indices = " at " + "".join(f"[{step!r}]" for step in place)
    if len(place) > 2 or not all(step in range(len(labels)) for step in place):
        return indices
    sides = ["row ", "column "] if len(place) == 2 else [""]
    named = (f"{side}{labels[step]!r}" for side, step in zip(sides, place, strict=True))
    return f"{indices} ({', '.join(named)})"


def _needed(fault: Mapping[str, Any]) -> str:
    code = fault["type"]
    words = _NEEDED_EXACTLY.get(code) or _NEEDED.get(code.partition("_")[0], "")
    return words.format_map(fault.get("ctx", {}))


def _place(value: Any, path: Sequence[int | str]) -> Place:
    """pydantic's path also has the names of types, and may lead past the end of a short list."""
    place = []
    for step in path:
        in_list = isinstance(value, list | tuple) and step in range(len(value))
        if in_list or (isinstance(value, Mapping) and step in value):
            place.append(step)
            value = value[step]
    return tuple(place)
