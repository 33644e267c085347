"""What a model's functions gave, kept for as long as it cannot change.

Where parameters vary, by year or from point to point of a sweep, each function is tried once on a
model in which those raise when they are used. If it gets through, its answer holds throughout.
Unlike a list of the parameters that it was seen to read, this is not fooled by a cache in the
user's code.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NoReturn

from cohorts.compiler.operations import StandIn
from cohorts.core.model import Model
from cohorts.core.run import current_sweep


class Answers:
    def __init__(self, model: Model, varied: Iterable[str] = ()) -> None:
        self.model = model
        self.known: dict[Hashable, Any] = {}
        unknown = dict.fromkeys(varied, _Unknown())
        self._blind = model._unchecked(unknown) if unknown else None
        self._lasts: dict[Hashable, bool] = {}

    def keep(self, key: Hashable, answer: Any, work: Callable[[Any], object]) -> None:
        """`work` is how the answer is got from a model."""
        self.known[key] = answer
        if self._blind is not None and key not in self._lasts:
            self._lasts[key] = self.holds_throughout(work)

    def holds_throughout(self, work: Callable[[Any], object]) -> bool:
        try:
            work(self._blind)
        except (_Used, Exception):
            return False
        return True

    def under(self, model: Model) -> Answers:
        """Those that still hold for `model`, which differs only in what is varied."""
        other = Answers(model)
        other._blind, other._lasts = self._blind, self._lasts
        other.known = {key: answer for key, answer in self.known.items() if self._lasts.get(key)}
        return other


def answers_for(model: Model, traits: object) -> Answers:
    """In a sweep, those that still hold from the point before. They are most of a run's set-up."""
    if (sweep := current_sweep.get()) is None:
        return Answers(model)
    # `is None` and `is True` would not make a stand-in raise, so such values must stay as they are.
    swept = [name for name in sweep.names if not isinstance(model._values.get(name), bool | None)]
    common = type(model), traits, {n: x for n, x in model.parameters.items() if n not in swept}
    before, answers = sweep.kept
    answers = answers.under(model) if before == common else Answers(model, swept)
    sweep.kept = common, answers
    return answers


class _Used(BaseException):
    """It is no `Exception`, so that a user's function does not catch it."""


class _Unknown(StandIn):
    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise _Used

    _call = __array__ = __str__ = __iter__ = __getitem__ = _refuse
