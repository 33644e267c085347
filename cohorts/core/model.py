"""What all models are: declared parameters, presets, and a way to begin a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

from cohorts.core import description
from cohorts.core.errors import ParameterError, suggestion
from cohorts.core.results import check_name
from cohorts.core.settings import Settings
from cohorts.core.specification import FLEETS, Specification
from cohorts.core.state import State
from cohorts.core.timetable import check_days, dated_events, dated_functions

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Preset:
    """A named setting of a model: a line about it, its parameters, and perhaps its own start."""

    about: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    start: State | None = None


@dataclass(frozen=True)
class _PresetStart:
    """A preset's `start` function. Unlike a lambda it can be compared and pickled."""

    state: State

    def __call__(self) -> State:
        return self.state


class Model(Settings):
    """Base class of every family of models. A model states biology and nothing else."""

    presets: ClassVar[Mapping[str, Preset]] = {}

    # For a model that has no yearly step: the name of its function that returns its result.
    _solved_by: ClassVar[str] = ""
    _preset: str | None = None
    # Each family adds what it lets a class declare. No user's name can clash with this one.
    __specification__: ClassVar[Specification] = Specification()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in cls._declared:
            check_name(cls, name)  # a swept parameter becomes a dimension of a result
        specify(cls, parameters=cls._declared, solved_by=cls._solved_by)

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        check_days(self, self.__specification__)
        try:
            self.check()
        except ValueError as error:
            raise ParameterError(str(error)) from None

    def check(self) -> None:
        """Override this to raise a `ValueError` for parameters that do not go together."""

    def start(self) -> State:
        """Override this to say where a run starts when it is given no `initial`."""
        raise ParameterError(
            f"{type(self).__name__} has no start of its own. Give its class a `start` function, "
            "or pass initial=cohorts.State(...)."
        )

    def event(self, state: State, year: int) -> State:
        """Override this to change the population just before the census that ends `year`."""
        return state

    @classmethod
    def preset(cls, name: str, /, **parameters: object) -> Self:
        """The model at a named setting, with any `parameters` changed."""
        if name not in cls.presets:
            raise ParameterError(
                f"{cls.__name__} has no preset {name!r}. {suggestion(name, cls.presets)}"
            )
        model = cls(**{**cls.presets[name].parameters, **parameters})
        vars(model)["_preset"] = name
        if start := _start_of_preset(model):  # on the model, it goes before any subclass's `start`
            vars(model)["start"] = _PresetStart(start)
        return model

    def replace(self, **parameters: object) -> Self:
        """A copy with some parameters changed. It keeps its preset's start."""
        if self._preset is None:
            return super().replace(**parameters)
        return self.preset(self._preset, **{**self._values, **parameters})

    def describe(self) -> str:
        """What the model is, its parameters and its presets, as text."""
        presets = {name: preset.about for name, preset in self.presets.items()}
        return description.as_text(type(self), self._values, presets)

    def _repr_html_(self) -> str:
        return description.as_html(type(self), self._values)

    def __repr__(self) -> str:
        if self._preset is None:
            return super().__repr__()
        plain = self.preset(self._preset)._values
        changed = "".join(f", {n}={v!r}" for n, v in self._values.items() if v != plain[n])
        return f"{type(self).__name__}.preset({self._preset!r}{changed})"

    def label_regime(self, run: xr.Dataset) -> str | None:
        """Override this to name what a lasting population does, from its late censuses."""
        return None


def specify(kind: type[Model], **facts: Any) -> None:
    """Add to the specification of a class, while that is being made."""
    kind.__specification__ = replace(kind.__specification__, **facts)


def spec(model: Model) -> Specification:
    kind = type(model)
    of_class, values = kind.__specification__, model._values
    given = (name for name in of_class.harvest_kinds if values[name] is not None)
    return _completed(
        of_class,
        FLEETS if of_class.fleets else next(given, None),
        bool(of_class.states) and callable(getattr(model, "birth_rate", None)),
        kind.event is not Model.event or bool(dated_functions(kind) and dated_events(model)),
    )


@lru_cache(maxsize=256)
def _completed(
    of_class: Specification, harvest: str | None, continuous_births: bool, has_event: bool
) -> Specification:
    return replace(
        of_class, harvest=harvest, continuous_births=continuous_births, has_event=has_event
    )


def years_per_step(model: Model) -> float:
    name = spec(model).step_parameter
    return float(model.parameters[name]) if name else 1.0


def default_start(model: Model) -> State:
    """The preset's start, since the attractor can depend on it, or else the model's."""
    return _start_of_preset(model) or model.start()


def _start_of_preset(model: Model) -> State | None:
    """A variable that a subclass has added starts as that class's own `start` says."""
    start = model.presets[model._preset].start if model._preset else None
    if start is None or type(model).start is Model.start:
        return start
    if not (added := [x for x in spec(model).environment if x not in start.environment]):
        return start
    own = type(model).start(model).environment
    return start.replace(None, **{name: own[name] for name in added if name in own})
