"""What the library raises, and help in wording it."""

from __future__ import annotations

import contextlib
import difflib
import inspect
import os
import traceback
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

_PACKAGE = Path(__file__).parents[1]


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
    """Ctrl-C or SIGTERM stopped a run. `partial` holds the years that it completed.

    It is no `CohortsError`, so that `except Exception` in a user's loop lets Ctrl-C through.
    """

    partial: xr.Dataset | None = None


class CohortsWarning(UserWarning):
    """A result needs a second look before it is trusted."""


class Unsupported(ParameterError):
    """A study cannot take this kind of model. The `reason` ends by saying what to do."""

    study = "This study"

    def __init__(self, kind: str, reason: str) -> None:
        super().__init__(kind, reason)
        self.kind, self.reason = kind, reason

    def __str__(self) -> str:
        return f"{self.study} cannot take {self.kind}: {self.reason}"


class DiesOut(SimulationError):
    """There is no population left to study."""


class NotComputed(Exception):
    """Why the stability of an equilibrium is not known."""


class _Message(str):
    topic: Hashable


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str, topic: Hashable = None) -> None:
    """Give a `CohortsWarning` that points at the user's own line.

    Of warnings with one `topic`, a study that solves a model many times gives only the last.
    """
    if (messages := _collected.get()) is not None:
        if topic is not None:
            message = _Message(message)
            message.topic = topic
        messages.append(message)
        return
    ours = f"{_PACKAGE}{os.sep}", contextlib.__file__.removesuffix(".py")
    warnings.warn(str(message), CohortsWarning, stacklevel=2, skip_file_prefixes=ours)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Holds back what `warn` is told, in this thread alone, which `catch_warnings` cannot do."""
    messages: list[str] = []
    with _collected.set(messages):
        yield messages


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Holds warnings back until its end, and then gives one for each topic."""
    try:
        with collected_warnings() as messages:
            yield
    finally:
        for message in {getattr(x, "topic", x): x for x in messages}.values():
            warn(message)


@contextmanager
def failing_in(year: int, *kinds: type[CohortsError]) -> Iterator[None]:
    """In a run under way, errors of these kinds become failures, which keep the years done."""
    try:
        yield
    except kinds as error:
        raise SimulationError(f"In year {year}: {error}") from error


def failure_text(error: Exception) -> str:
    kind = "" if isinstance(error, CohortsError) else f"{type(error).__name__}: "
    return printable(f"{kind}{error}") or type(error).__name__


def printable(text: str) -> str:
    """A file's name in a message may hold bytes that are no text, which SQLite would refuse."""
    return text.encode(errors="backslashreplace").decode()


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence for someone who asked for `name`, which is not among the `known` names."""
    known = list(known)
    if close := difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.65):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "There are none."


def listed(names: Sequence[object], most: int = 20) -> str:
    """Names for a message, which a long list would drown."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def users_fault(error: BaseException, function: Callable[..., object]) -> str:
    """What went wrong in a user's `function`, with the last of their own lines on the way there."""
    code = getattr(inspect.unwrap(function), "__code__", None)  # a `partial` has none
    place = f"{Path(code.co_filename).name}, line {code.co_firstlineno}" if code else repr(function)
    for frame in traceback.extract_tb(error.__traceback__):
        path = Path(frame.filename)
        ours = path.is_relative_to(_PACKAGE) and not path.is_relative_to(_PACKAGE / "models")
        if not ours and not {"numpy", "scipy"} & set(path.parts):
            place = f"{path.name}, line {frame.lineno}: {frame.line}"
    problem = str(error).strip() or type(error).__name__
    return f"{problem}{'' if problem.endswith(('.', '?')) else '.'} ({place})"


def years_in_words(years: ArrayLike, most: int = 6) -> str:
    """Such as "the years 3, 7 to 9 and 12"."""
    import numpy as np  # which the command's help does not need

    years = np.unique(years)
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    parts = [f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs[:most]]
    if len(runs) > most:
        parts.append(f"{sum(map(len, runs[most:]))} more")
    return f"the year{'s' * (len(years) > 1)} {joined(parts)}"


def joined(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
