"""Printing that cannot end a run, whatever has become of the terminal, the pipe or the log."""

import os
import sys
import unicodedata
from contextlib import suppress
from typing import Any, TextIO

_SIGNS = str.maketrans({"−": "-", "′": "'", "∞": "inf", "\N{COMBINING MACRON}": "bar"})


class Tolerant:
    """Stands in for standard output or error. It notes a `failure`, and drops what follows."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            try:
                self._stream.write(text)
            except UnicodeEncodeError:  # as for a file or a pipe on Windows
                self._stream.write("".join(_spelt(x, self._stream.encoding) for x in text))
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.failure = error
        # Or Python would try again as it exits, and worker processes too.
        with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), self._stream.fileno())


def say(kind: str, message: object) -> None:
    if sys.stderr is not None:
        print(f"cohorts: {kind}: {' '.join(str(message).split())}", file=sys.stderr, flush=True)


def _spelt(character: str, encoding: str) -> str:
    """The nearest that the encoding has, such as "beta" for β and "2" for ₂."""
    name = unicodedata.name(character, "")
    greek = name.split()[-1].replace("LAMDA", "LAMBDA") if name.startswith("GREEK") else ""
    letter = greek.title() if character.isupper() else greek.lower()
    plain = unicodedata.normalize("NFKC", character).translate(_SIGNS)
    for text in (character, letter, plain):
        with suppress(UnicodeEncodeError):
            if text.encode(encoding):
                return text
    return ascii(character)[1:-1]
