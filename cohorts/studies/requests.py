"""Checks on what a study is asked, and the `Request` that they turn it into."""

import dataclasses
import json
import numbers
import secrets
from collections.abc import Callable, Mapping
from functools import wraps
from types import MappingProxyType
from typing import cast

import xarray as xr

from cohorts.core.errors import ParameterError, Unsupported, warn
from cohorts.core.model import Model, default_start, spec
from cohorts.core.parameters import true_or_false, whole_number
from cohorts.core.results import swept_dims
from cohorts.core.run import Method, Request
from cohorts.core.seasons import in_seasons
from cohorts.core.settings import declaration
from cohorts.core.state import State
from cohorts.engines import registry
from cohorts.families.idle_names import idle_names
from cohorts.families.matrix_model import MatrixModel
from cohorts.families.rules import rules_of
from cohorts.studies.early_end import SETTLED_YEAR, LastYears
from cohorts.studies.forcing import Forcing, checked_forcing

RTOL_RANGE = (1e-13, 1e-3)  # rounding defeats anything tighter, and looser results mean nothing
_EMPTY: Mapping[str, object] = MappingProxyType({})
_STUDIES: list[object] = []


def require_model(model: object) -> Model:
    if isinstance(model, type) and issubclass(model, Model):
        raise ParameterError(f"Pass a model, not its class: write {model.__name__}().")
    if not isinstance(model, Model):
        raise ParameterError(f"Pass a model, such as Perch(), not {model!r}.")
    return model


def study[**Arguments, Answer](
    function: Callable[Arguments, Answer],
) -> Callable[Arguments, Answer]:
    """Marks one of the library's studies. A model that it cannot take is refused at once."""

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        try:
            if not (arguments or "model" in keywords):
                return function(*arguments, **keywords)  # which says what is missing
            model = require_model(arguments[0] if arguments else keywords["model"])
            registry.require(model, function.__name__)
            answer = function(*arguments, **keywords)
            return (
                cast(Answer, in_seasons(answer, model))
                if isinstance(answer, xr.Dataset)
                else answer
            )
        except Unsupported as refusal:
            refusal.study = function.__name__
            raise

    _STUDIES.append(checked)
    return checked


def is_study(function: object) -> bool:
    return any(function is known for known in _STUDIES)


def require_start(model: Model, initial: object) -> None:
    if not isinstance(initial, State | xr.Dataset):
        advice = " Write cohorts.State(number=[...])." * isinstance(model, MatrixModel)
        raise ParameterError(
            f"A start is a cohorts.State or an earlier result, not a {type(initial).__name__}."
            + advice
        )


def checked_method(
    model: Model, method: object, inherited: Mapping[str, object] = _EMPTY
) -> Method:
    """`method` if the model can use it, or for None the model's default.

    It warns of whatever in the two does nothing, but for options `inherited` from an earlier run.
    """
    model._warn_of_late_defaults()
    for message in idle_names(model):
        warn(message)
    methods = registry.methods_of(model)
    if method is None:
        return methods[0]() if methods else Method()
    if not isinstance(method, methods):
        known = " or ".join(f"cohorts.{kind.__name__}()" for kind in methods)
        raise ParameterError(f"{type(model).__name__} runs with method={known}, not {method!r}.")
    for name, purpose in registry.idle_options(model, method).items():
        if (name, method.parameters[name]) not in inherited.items():
            warn(
                f"{type(method).__name__}({name}=...) does nothing for {type(model).__name__}: "
                f"it is an option for {purpose}. Leave it out."
            )
    return method


def without_idle_options(model: Model, method: Method) -> Method:
    """For a study's own further runs, which should not be warned of them."""
    idle = registry.idle_options(model, method)
    return method.replace(**{name: declaration(method, name).default for name in idle})


def checked_run(
    model: Model,
    years: object,
    initial: State | xr.Dataset | None,
    method: object,
    rtol: object = None,
    samples_per_year: object = 1,
    forcing: object = _EMPTY,  # which means none, even if `initial` comes from a forced run
    seed: object = None,
    until_settled: object = False,
) -> tuple[Request, Forcing]:
    """The request, and the forcing that is yet to be imposed on it."""
    first_year, earlier, settings = 0, initial, {}
    if isinstance(initial, xr.Dataset):
        initial = last_census(initial)
        first_year = int(initial.time)
        rtol = initial.attrs.get("rtol") if rtol is None else rtol
        settings = json.loads(initial.attrs.get("method_settings", "{}"))
        for kind in registry.methods_of(model):
            if method is None and kind.__name__ == initial.attrs.get("method"):
                method = kind(**settings)
    elif initial is None:
        initial = default_start(model)
    require_start(model, initial)
    tightest, loosest = RTOL_RANGE
    if not (
        rtol is None or (isinstance(rtol, numbers.Real) and tightest <= float(rtol) <= loosest)
    ):
        raise ParameterError(f"rtol must be from {tightest:g} to {loosest:g}, not {rtol!r}.")
    method = checked_method(model, method, settings)
    seed = checked_seed(seed, initial)
    request = Request(
        initial,
        first_year,
        whole_number("years", years, least=0),
        whole_number("samples_per_year", samples_per_year, least=1),
        method,
        None if rtol is None else float(rtol),
    )
    forcing = checked_forcing(forcing, model, request, earlier)
    if until_settled is not False:
        _require_able_to_settle(model, method, forcing, until_settled)
    random = method._random or forcing.random
    return dataclasses.replace(request, seed=seed if random else None, past=forcing.past), forcing


def _require_able_to_settle(model: Model, method: Method, forcing: Forcing, asked: object) -> None:
    if not isinstance(asked, LastYears):
        true_or_false("until_settled", asked)
    name = type(model).__name__
    varying = forcing.varying()
    obstacles = {
        "the fates of Individuals are random": method._random,
        f"the forcing of {', '.join(varying)} varies": varying,
        f"{name} has an event, which may change any later year": spec(model).has_event,
        f"{name} has a rule, which may change any later year": rules_of(type(model)),
        f"{name} has a {SETTLED_YEAR} of its own": hasattr(model, SETTLED_YEAR),
    }
    for reason, applies in obstacles.items():
        if applies and asked:
            raise ParameterError(f"until_settled does not apply, because {reason}. Leave it out.")


def last_census(run: xr.Dataset) -> xr.Dataset:
    if run.attrs.get("layout") == "fit":
        raise ParameterError(
            "initial is a fit. Only simulate goes on from one, with a replicate for each draw."
        )
    if "time" not in run.coords or run.time.size == 0:
        raise ParameterError("initial has no times, so it is not a result to go on from.")
    if run.attrs.get("layout") == "replicates":
        raise ParameterError(
            "initial is a result of replicates, which has their summaries and not their "
            "populations. Go on from a plain run, or run the replicates for more years."
        )
    if dims := swept_dims(run):
        raise ParameterError(
            f"initial is a whole sweep. Select one point, as in .sel({dims[0]}=...)."
        )
    if SETTLED_YEAR in run and "time" in run.dims:  # in a sweep, other points may have run longer
        series = ("abundance", "total_biomass", *run.attrs.get("environment", "").split())
        run = run.dropna("time", subset=[x for x in series if x in run][:1])
    last = run.isel(time=-1) if "time" in run.dims else run
    if last.time % 1 != 0:
        raise ParameterError(
            f"initial ends at time {float(last.time):g}, within a season. A run goes on from a "
            f"census: pass run.sel(time={int(last.time)})."
        )
    return last


def checked_seed(seed: object, initial: State | xr.Dataset | None = None) -> int:
    """Without one, it is that of an earlier result, or else it is drawn."""
    if seed is None and isinstance(initial, xr.Dataset):
        # A point of a sweep over seeds has its own as a coordinate.
        seed = initial.seed.item() if "seed" in initial.coords else initial.attrs.get("seed")
    return secrets.randbits(48) if seed is None else whole_number("seed", seed, least=0)
