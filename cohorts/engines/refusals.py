"""Why a model cannot have one of the registry's parts, as far as its specification tells."""

from collections.abc import Iterator

from cohorts.core.model import Model, spec
from cohorts.core.timetable import has_clutches
from cohorts.engines.events import why_it_varies
from cohorts.families.cohort_model import CohortModel, newborn_takes, newborn_varies
from cohorts.families.fleets import QUOTA_IS_SHARED, quota_fleets
from cohorts.families.harvest import QUOTA, RATE
from cohorts.families.matrix_model import MatrixModel, Projection
from cohorts.families.rules import rules_of

_SIMULATE = "Simulate it, and ask cohorts.regime."
_DEMOGRAPHY = "cohorts.demography gives its growth, survival and stable ages in a fixed lake."


def obstacles(model: Model, part: str, offered: bool) -> Iterator[str]:
    """Each reason, with what to do. A part is `offered` if an engine of the model has it."""
    declared = spec(model)
    if declared.solved_by:
        yield f"it has no yearly step. Call its {declared.solved_by}() instead."
    if part not in ("run", "replicates") and (rules := rules_of(type(model))):
        yield (
            f"its rule {rules[0]!r} changes parameters from year to year. Use cohorts.simulate, or "
            f"for constant parameters a subclass with the line `{rules[0]} = None`."
        )
    if declared.has_event and part not in ("run", "probes") and (varies := why_it_varies(model)):
        yield (
            f"its event {varies}, so no two years need be alike. Use cohorts.simulate, or a class "
            "whose event is the same in every year."
        )
    if declared.has_event and part in ("habitats", "state_mesh"):
        yield (
            "it has an event, which acts on the whole population, so that the fate of one rare "
            "individual cannot be told. Use cohorts.simulate, or a class without the event."
        )
    if declared.has_event and part == "linearised":
        yield (
            "it has an event, which the matrices of its years leave out. Use cohorts.simulate, or "
            "a class without the event."
        )
    if has_clutches(model):
        yield from _against_clutches(model, part)
    if not offered:
        yield _not_offered(model, part)
    if part == "linearised" and quota_fleets(model):
        yield (
            "a fleet's quota takes a greater share of a smaller stock, so it has no one growth "
            "rate. Give each Fleet a mortality, or use cohorts.simulate."
        )
    if part == "linearised" and declared.harvest == QUOTA:
        yield (
            "a harvest_quota takes a greater share of a smaller stock, so it has no one growth "
            "rate. Use harvest_rate or harvest_mortality, or cohorts.simulate."
        )
    if part in ("constant_lake", "fixed_lake") and declared.continuous_births:
        yield from _against_a_constant_lake(model)
    if part in ("age_classes", "fixed_lake") and quota_fleets(model):
        yield QUOTA_IS_SHARED
    if part == "state_mesh" and declared.continuous_births:
        yield f"a mesh needs a pulse of births, and these births are continuous. {_DEMOGRAPHY}"
    if part == "state_mesh" and (declared.species or declared.categories or newborn_varies(model)):
        yield (
            "a mesh is for one species without categories, whose newborn depends on neither the "
            "mother nor the lake. Use cohorts.equilibrium."
        )


def _not_offered(model: Model, part: str) -> str:
    if part in ("probes", "state_mesh"):
        return "it is no cohort model. Use cohorts.simulate."
    if isinstance(model, MatrixModel) and spec(model).has_event:
        return (
            "it is a MatrixModel with an event. Use cohorts.simulate, or write it as an "
            "IntegralProjectionModel of stages."
        )
    if isinstance(model, Projection | MatrixModel):
        return "it is linear, so it grows or declines for ever. Use cohorts.demography."
    if isinstance(model, CohortModel) and spec(model).has_event:
        return f"it is not a linear model of classes or stages. {_SIMULATE}"
    if isinstance(model, CohortModel):
        linear = f"If it has an equilibrium, cohorts.as_projection makes it one. {_DEMOGRAPHY}"
        advice = _DEMOGRAPHY if spec(model).continuous_births or has_clutches(model) else linear
        return f"it is not a linear model of classes or stages. {advice}"
    return "it has biomass and no individuals, so it has no life cycle. Use cohorts.equilibrium."


def _against_clutches(model: Model, part: str) -> Iterator[str]:
    if part == "habitats":
        yield (
            "its births come in clutches, and mutants are followed only where all are born at the "
            "census, or continuously. Simulate resident and mutant as two species."
        )
    if part == "state_mesh":
        yield f"a mesh needs all births at the census, and these come in clutches. {_DEMOGRAPHY}"
    if part == "age_classes" and "mother" in newborn_takes(model):
        yield "its young depend on the mother, and also come in clutches. Use cohorts.simulate."


def _against_a_constant_lake(model: Model) -> Iterator[str]:
    pulses = {
        "an event": spec(model).has_event,
        "a fecundity": callable(getattr(model, "fecundity", None)),
        "an after_spawning": getattr(type(model), "after_spawning", 0)
        != CohortModel.after_spawning,
        f"a {spec(model).harvest}": spec(model).harvest in (RATE, QUOTA),
    }
    for pulse in (pulse for pulse, has in pulses.items() if has):
        yield (
            f"it has continuous births and also {pulse}, which acts at one moment, so its lake is "
            f"never constant. {_SIMULATE}"
        )
