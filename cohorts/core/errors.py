"""What the library raises, and help in wording it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


class CohortsError(Exception):
    """Base class of the library's errors."""


class ParameterError(CohortsError, ValueError):
    """A parameter, a start or a setting cannot be used."""


class ModelError(CohortsError, ValueError):
    """A model's class is declared wrongly, or one of its functions cannot be compiled."""


class FileError(CohortsError, ValueError):
    """A file cannot be read or written."""


class SimulationError(CohortsError, RuntimeError):
    """A run could not go on. `partial` holds the years that it completed."""

    partial: xr.Dataset | None = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `partial` holds the years that it completed.

    It is no `CohortsError`, so that `except Exception` in a user's loop lets Ctrl-C through.
    """

    partial: xr.Dataset | None = None


class CohortsWarning(UserWarning):
    """A result needs a second look before it is trusted."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence for someone who asked for `name`, which is not among the `known` names."""
    known = list(known)
    if close := difflib.get_close_matches(str(name).lower(), known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "There are none."
