"""What is accepted and does nothing is warned of. Any other warning fails a test."""

import functools
import json

import pytest

import cohorts
from cohorts import Individuals, MovingCohorts
from cohorts.core.errors import collected_warnings
from cohorts.models import Perch, PikeCannibalism, PikeMaternal
from cohorts.studies.requests import checked_method
from tests.examples import Bertalanffy, Daphnia, Memoryless


def function(self, *arguments):
    return 0.5


def told(base, **members):
    with collected_warnings() as messages:
        checked_method(type("Mine", (base,), members)(), None)
    return messages


@pytest.mark.parametrize(
    ("base", "name", "member", "hint"),
    [
        (Memoryless, "recruit_survivial", function, "'recruit_survival'"),
        (Memoryless, "recruitment_survival", function, "'recruit_survival'"),
        (Memoryless, "Survival", function, "'survival'"),
        (Memoryless, "flow", function, "'flows'"),
        (Memoryless, "evnet", function, "'event'"),
        (Memoryless, "second_traits", Memoryless.trait, "'second_trait'"),
        (Memoryless, "second_traits", property(function), "'second_trait'"),
        (Memoryless, "stage", ("eggs",), "'stages'"),
        (Memoryless, "harvest_rates", 0.2, "'harvest_rate'"),
        (Memoryless, "mortality", function, "only in a cohort model"),
        (Memoryless, "species", ("a", "b"), "only in a cohort model"),
        (Bertalanffy, "after_spawn", function, "'after_spawning'"),
        (Bertalanffy, "birthrate", function, "'birth_rate'"),
        (Bertalanffy, "selectivty", staticmethod(function), "'selectivity'"),
        (Bertalanffy, "season_lenght", 120, "'season_length'"),
        (Bertalanffy, "survival", function, "only in an IPM"),
        (Bertalanffy, "birth_rate", 2.0, "must be a function"),
        (Bertalanffy, "intake", function, "no environment"),
        (Perch, "maintainance", function, "'maintenance'"),
        (Perch, "voracty", 100, "'voracity'"),
        (PikeCannibalism, "backround_survival", function, "'background_survival'"),
        (PikeMaternal, "egg_weights", function, "'egg_weight'"),
    ],
)
def test_a_name_that_was_meant_for_the_library(base, name, member, hint):
    (message,) = told(base, **{name: member})
    assert message.startswith(f"Mine.{name} does nothing")
    assert hint in message


def by_a_helper(model):
    return model.mortality()


@pytest.mark.parametrize(
    "survival",
    [
        lambda self: self.mortality(),
        lambda self: sum(self.mortality() for _ in range(1)),
        lambda self: getattr(self, "mortality", None)(),
        lambda self: by_a_helper(self),
        functools.cache(lambda self: self.mortality()),
        functools.partialmethod(by_a_helper),
        functools.wraps(function)(lambda self, inner=by_a_helper: inner(self)),
    ],
)
def test_a_helper_that_the_class_uses(survival):
    assert not told(Memoryless, mortality=function, survival=survival)


@pytest.mark.parametrize(
    ("base", "members"),
    [
        (Memoryless, {"survivals": function, "survival": function}),
        (Memoryless, {"survival_curve": function, "stats": function, "_flow": function}),
        (Memoryless, {"mortality": function, "vital_rates": ("mortality",)}),
        (Memoryless, {"intake": cohorts.output()(lambda self: 1)}),
        (Bertalanffy, {"survival": cohorts.parameter(0.5)}),
        (Daphnia, {"fecundity": None}),
        (Perch, {"length_at_age": function, "maintenance": function}),
    ],
)
def test_other_names_are_the_users_own(base, members):
    assert not told(base, **members)


@pytest.mark.parametrize(
    "study", [lambda model: cohorts.simulate(model, 1), cohorts.demography], ids=["run", "life"]
)
def test_a_misspelt_function_is_warned_of_at_every_call_and_in_a_subclass(study):
    class Misspelt(Memoryless):
        def recruit_survivial(self):
            return self.recruit_survivial

    class Heir(Misspelt):
        pass

    for model in (Misspelt(), Misspelt(), Heir()):
        with pytest.warns(cohorts.CohortsWarning, match="Misspelt.recruit_survivial does nothing"):
            study(model)


@pytest.mark.parametrize(
    ("model", "method", "option"),
    [
        (Bertalanffy(), Individuals(area=1, classes=20), "classes"),
        (Bertalanffy(), MovingCohorts(growth_nodes=3), "growth_nodes"),
        (Daphnia(), MovingCohorts(growth_nodes=3, cohorts_per_year=2), "growth_nodes"),
        (Memoryless(), MovingCohorts(compiled=False, growth_nodes=3), "compiled"),
        (Memoryless(), MovingCohorts(max_steps=5, max_cohorts=500), "max_steps"),
        (Memoryless(), MovingCohorts(cohorts_per_year=2), "cohorts_per_year"),
        (Memoryless(), Individuals(area=1, draws_per_season=2, classes=20), "draws_per_season"),
        (Memoryless(), Individuals(volume=1, offspring_nodes=2), "offspring_nodes"),
    ],
)
def test_an_option_for_another_family_is_warned_of_but_not_on_going_on(model, method, option):
    with pytest.warns(cohorts.CohortsWarning, match=rf"\({option}=...\) does nothing") as seen:
        run = cohorts.simulate(model, 1, method=method, seed=1)
    assert len(seen) == 1
    later = cohorts.simulate(model, 1, initial=run)
    assert json.loads(later.attrs["method_settings"])[option] == method.parameters[option]


@pytest.mark.parametrize("model", [Bertalanffy(), Memoryless()], ids=type)
def test_refining_a_method_sets_no_idle_option(model):
    with collected_warnings() as messages:
        cohorts.numerical_error(model, 3, method=MovingCohorts())
    assert not [message for message in messages if "does nothing" in message]
