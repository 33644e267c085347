"""What a study that solves one model at many nearby values does only once."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from cohorts.core.errors import collected_warnings, warn
from cohorts.core.run import Sweep, as_part_of

_WITHOUT_NUMBERS = str.maketrans("", "", "0123456789.+-e")


class Studying(ExitStack):
    """The model is read once, and of warnings that differ only in their numbers the last is given.

    `names` are the parameters that vary. Warnings that begin with one of `apart` are all given.
    """

    def __init__(self, names: Iterable[str], apart: tuple[str, ...] = ()) -> None:
        super().__init__()
        self.enter_context(as_part_of(Sweep(tuple(names), traces={})))
        self._messages, self._apart = self.enter_context(collected_warnings()), apart

    def __exit__(self, *error: Any) -> None:
        super().__exit__(*error)
        kinds = {
            x if x.startswith(self._apart) else x.translate(_WITHOUT_NUMBERS): x
            for x in self._messages
        }
        for message in kinds.values():
            warn(message)
