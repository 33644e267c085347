"""Immutable sets of declared parameters: what models and methods have in common."""

import copy
import dataclasses
import re
import sys
from annotationlib import Format, get_annotations
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from operator import length_hint
from types import MappingProxyType
from typing import Any, ClassVar, NoReturn, Self, get_origin

from cohorts.core.errors import ModelError, ParameterError, suggestion, warn
from cohorts.core.labels import axes_of, has_labels, in_order
from cohorts.core.parameters import Parameter


class Settings:
    """Takes its declared parameters as keywords, checks them, and never changes."""

    _declared: ClassVar[dict[str, Parameter]] = {}
    _labelled_defaults: ClassVar[dict[str, object]] = {}  # as written; each model aligns them
    _parameters_by_stage: ClassVar[tuple[str, ...]] = ()  # those with an entry for each stage
    # Parameters of ours that are newer than users' models, which may have such a name already.
    _overridable_names: ClassVar[tuple[str, ...]] = ()
    _overridden_names: ClassVar[frozenset[str]] = frozenset()  # those that this class has taken
    _values: dict[str, Any]

    def __init_subclass__(cls) -> None:
        cls._declared, cls._labelled_defaults = {}, {}
        for base in reversed(cls.__bases__):
            cls._declared |= getattr(base, "_declared", {})
        cls._release_overridden_names()
        for name in cls._declared.keys() - vars(cls).keys():
            cls._inherit_default(name)
        for name, value in list(vars(cls).items()):
            if isinstance(value, Parameter):
                cls._declare(dataclasses.replace(value, name=name, kind=_kind(cls, name, value)))
            elif name in cls._declared:  # a subclass gives a new default
                cls._declare(dataclasses.replace(cls._declared[name], default=value))
        leaders = [name for name, p in cls._declared.items() if p.numeric and not p.lag_of]
        for name, declared in cls._declared.items():
            if declared.lag_of and declared.lag_of not in leaders:
                raise ModelError(
                    f"{cls.__name__}.{name} cannot be the lag of {declared.lag_of!r}. "
                    + suggestion(declared.lag_of, leaders)
                )

    @classmethod
    def _release_overridden_names(cls) -> None:
        overridden = set()
        for name in cls._overridable_names:
            *own, _ = (base for base in cls.__mro__ if name in vars(base))  # the last is ours
            if own:
                overridden.add(name)
                if not any(x is not cls and name in getattr(x, "_declared", ()) for x in own):
                    cls._declared.pop(name, None)
        cls._overridden_names = frozenset(overridden)

    @classmethod
    def _inherit_default(cls, name: str) -> None:
        """Of several bases, take the default from the one in which Python would find it."""
        owner: Any = next((base for base in cls.__mro__ if name in vars(base)), None)
        if name in getattr(owner, "_declared", ()):
            cls._declared[name] = owner._declared[name]
            if name in owner._labelled_defaults:
                cls._labelled_defaults[name] = owner._labelled_defaults[name]
        elif owner:  # a mixin. What cannot be a default is warned of when a model is made
            with suppress(ModelError):
                cls._declare(dataclasses.replace(cls._declared[name], default=vars(owner)[name]))

    @classmethod
    def _declare(cls, declared: Parameter) -> None:
        name = declared.name
        is_new = name not in cls._declared and name not in cls._overridable_names
        if is_new and any(hasattr(base, name) for base in cls.__bases__):
            raise ModelError(f"{cls.__name__}: the name {name!r} is taken. Rename the parameter.")
        try:
            default = declared.checked(_by_key(declared, declared.default))
        except ParameterError as error:
            untyped = declared.kind is float and isinstance(declared.default, tuple | list)
            advice = " Annotate several numbers as tuple[float, ...]." * untyped
            raise ModelError(f"{cls.__name__} has a bad default: {error}{advice}") from None
        if has_labels(declared.default):
            cls._labelled_defaults[name] = declared.default
        cls._declared[name] = dataclasses.replace(declared, default=default)
        setattr(cls, name, default)

    def __init__(self, **parameters: object) -> None:
        values = {name: _own(declared.default) for name, declared in self._declared.items()}
        vars(self).update(values, _values=values)
        given = self._labelled_defaults | parameters
        entries = {name: given.pop(name) for name in parameters if name.endswith("]")}
        # Most are the default, and forcing comes here each year.
        changed = [name for name, x in given.items() if name not in values or x is not values[name]]
        # Other parameters say what the stages are, so they come first.
        for name in sorted(changed, key=self._parameters_by_stage.__contains__):
            vars(self)[name] = values[name] = _own(self._checked_parameter(name, given[name]))
        for entry, value in entries.items():
            name, place = entry_of(self, entry)
            vector = [*values[name][:place], value, *values[name][place + 1 :]]
            vars(self)[name] = values[name] = self._checked_parameter(name, vector)
        self._follow_leaders()
        self._warn_of_late_defaults()

    def _checked_parameter(self, name: str, value: object) -> Any:
        """`value` as this model would hold it."""
        declared = declaration(self, name)
        if declared.numeric:
            return declared.checked(value)
        value = self._aligned_by_labels(name, _by_key(declared, value))
        return declared.checked(value, self._entry_names(name, length_hint(value)))

    def _aligned_by_labels(self, name: str, value: Any, stacked: bool = False) -> Any:
        """A vector or matrix by its labels, if it has any. A `stacked` one holds several."""
        if not has_labels(value):
            return value
        if isinstance(value, list | tuple):
            return [self._aligned_by_labels(name, item) for item in value]
        return in_order(name, value, self._entry_names(name, value.shape[-1]), stacked)

    def _entry_names(self, name: str, count: int) -> Sequence[Hashable]:
        """What the `count` entries of a vector stand for, as far as the model tells."""
        fields = getattr(self._declared[name].kind, "_fields", ())  # of a named tuple
        lists = [getattr(type(self), x, ()) for x in ("species", "stages") if x not in self._values]
        for names in (fields, *lists):
            if isinstance(names, tuple | list) and len(names) == count:
                return names
        return ()

    def _warn_of_late_defaults(self) -> None:
        """Warn of `Perch.voracity = 3`. A metaclass would see it at once, but clash with ABC."""
        for name, declared in self._declared.items():
            assigned = getattr(type(self), name, declared.default)
            if assigned is declared.default:
                continue
            # A class that was sent to another process has equal defaults, but not the same.
            if repr(assigned) not in (repr(declared.default), repr(self._values[name])):
                kind = type(self).__name__
                warn(
                    f"{kind}.{name} was assigned after the class was made, which does nothing. "
                    f"Write {kind}({name}=...), or give a subclass the line `{name} = ...`."
                )

    def _follow_leaders(self) -> None:
        """Last year's value of a constant is that constant. `parameters` keeps the lag's None."""
        for name, declared in self._declared.items():
            if declared.lag_of and self._values[name] is None:
                vars(self)[name] = self._values[declared.lag_of]

    @property
    def parameters(self) -> MappingProxyType[str, Any]:
        """Every parameter's value, by name."""
        return MappingProxyType(self._values)

    def replace(self, **parameters: object) -> Self:
        """A copy with some parameters changed. A name such as "gear[2]" is a vector's entry."""
        return type(self)(**{**self._values, **parameters})

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(
            f"A {type(self).__name__} cannot be changed. Make a copy: .replace({name}=...)"
        )

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        with suppress(TypeError):  # from a list or a dictionary
            return hash((type(self), *self._values.values()))
        return hash(type(self))

    def __repr__(self) -> str:
        changed = ", ".join(f"{name}={value!r}" for name, value in non_default(self).items())
        return f"{type(self).__name__}({changed})"


def declaration(settings: Settings, name: str, purpose: str = "") -> Parameter:
    """The declaration of the parameter `name`, or an error that suggests another."""
    kind = type(settings)
    if name in kind._declared:
        return kind._declared[name]
    advice = suggestion(name, kind._declared)
    if isinstance(value := getattr(kind, str(name), None), int | float):
        advice = f"It is a plain attribute. Declare it: {name} = cohorts.parameter({value})."
    raise ParameterError(f"{kind.__name__} has no parameter {name!r}{purpose}. {advice}")


def is_vector(value: object) -> bool:
    return isinstance(value, tuple | list) and {*map(type, value)} == {float}


def without_entry(name: str) -> str:
    """The parameter that a name belongs to, such as "gear" for "gear[2]"."""
    return name.partition("[")[0]


def entry_of(settings: Settings, entry: str) -> tuple[str, int]:
    """The name and the place that "gear[2]" stands for."""
    name, place = re.fullmatch(r"(?s)(.*?)(?:\[(\d+)\])?", entry).groups()  # type: ignore[union-attr]
    vector = settings._values[declaration(settings, name).name]
    if not is_vector(vector):
        raise ParameterError(f"{name} is not a vector of real numbers, so there is no {entry}.")
    if int(place) >= len(vector):
        raise ParameterError(f"There is no {entry}. The entries count from 0 to {len(vector) - 1}.")
    return name, int(place)


def declaration_or_entry(settings: Settings, name: str, purpose: str = "") -> Parameter:
    """An entry is declared as a number with the unit and the range of its vector."""
    if not str(name).endswith("]"):
        return declaration(settings, name, purpose)
    return dataclasses.replace(
        settings._declared[entry_of(settings, name)[0]], name=name, kind=float
    )


def value_or_entry(settings: Settings, name: str) -> Any:
    if not name.endswith("]"):
        return settings._values[declaration(settings, name).name]
    vector, place = entry_of(settings, name)
    return settings._values[vector][place]


def non_default(settings: Settings) -> dict[str, Any]:
    """The parameters that are not at their defaults."""
    return {n: x for n, x in settings._values.items() if x != settings._declared[n].default}


def with_stand_ins[AnySettings: Settings](
    settings: AnySettings, stand_ins: Mapping[str, object]
) -> AnySettings:
    """An unchecked copy with stand-ins for some values, and without any cached property."""
    other, values = object.__new__(type(settings)), {**settings._values, **stand_ins}
    vars(other).update(values, _values=values)
    other._follow_leaders()
    return other


def _own[Value](value: Value) -> Value:
    """A list or a dictionary is copied, or an edit of one model's would reach others."""
    return copy.deepcopy(value) if isinstance(value, (list, dict, set)) else value


def _by_key(declared: Parameter, value: Any) -> object:
    """A Series as a dictionary, for a parameter that is one."""
    if (get_origin(declared.kind) or declared.kind) is dict and len(axes := axes_of(value)) == 1:
        return dict(zip(axes[0].labels, value.to_numpy().tolist(), strict=False))
    return value


def _kind(owner: type, name: str, declared: Parameter) -> object:
    """The annotated type of a parameter. Without one, `parameter(2)` still takes 2.5."""
    try:
        annotation = get_annotations(owner).get(name)
    except NameError:  # perhaps in the annotation of another member
        annotation = get_annotations(owner, format=Format.STRING).get(name)
    if isinstance(annotation, str):  # postponed by `from __future__ import annotations`
        try:
            return eval(annotation, getattr(sys.modules.get(owner.__module__), "__dict__", {}))
        except (NameError, SyntaxError) as error:
            raise ModelError(
                f"{owner.__name__}: the type of {name} cannot be read: {error}. Define or import "
                "it at the top of the file."
            ) from None
    if annotation is None and declared.default is None:
        return float | None
    if annotation is None:
        return type(declared.default) if isinstance(declared.default, bool | str) else float
    return annotation
