"""Small models, drawn from the idioms that ecologists write, run compiled and as plain Python."""

import math

import numpy as np
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cohorts
from tests.examples import Fish

# Every expression is from 0 to 1. The odd limits keep two jumps from falling together.
VALUES = [
    "self.share",
    "fish.length / 200",
    "lake.day / self.season_length",
    "lake.food / (1 + lake.food)",
    "[0.9, 0.2, 0.5][min(fish.age, 2)]",
    "{1: 0.3, 3: 0.8}.get(fish.age, 0.1)",
    "TABLE[int(fish.length // 23.7)]",
    "{'small': 0.2, 'large': 0.7}[self.stage(fish)]",
    "np.interp(lake.day, [31, 34.5, 39], [0, 1, 0.2], right=0.1)",
    "lake.day % 17.3 / 17.3",
    "math.exp(-(((fish.length - 61) / 2) ** 2))",
    "math.tanh(lake.total(lambda other: other.length > 1.3 * fish.length))",
]
CONDITIONS = [
    "self.flag is True",
    "self.nothing is None",
    "isinstance(self.share, float)",
    "fish.age in (1, 3)",
    "abs(lake.day - 71) < 1.9",
    "44.4 < fish.length <= 47.1",
    "self.stage(fish) == 'small'",
    "not fish.age or lake.food > 0.83",
]
FORMS = [
    "({a}) if {c} else ({b})",
    "np.where({c}, {a}, {b})",
    "({a}) * ({b})",
    "max({a}, {b})",
    "min([{a}, {b}])",
    "abs(({a}) - ({b}))",
    "np.clip(2 * ({a}) - 0.31, 0, 1) * bool({c})",
    "(0.1 + ({a}) / 2) ** (1 + ({b}))",
    "self.either({a}, {b}, fish)",
]
expressions = st.recursive(
    st.sampled_from(VALUES),
    lambda parts: st.builds(
        lambda form, a, b, c: form.format(a=a, b=b, c=c),
        st.sampled_from(FORMS),
        parts,
        parts,
        st.sampled_from(CONDITIONS),
    ),
    max_leaves=6,
)


class Drawn(Fish):
    share: float = cohorts.parameter(0.4)
    flag: bool = cohorts.parameter(True)
    nothing: float | None = cohorts.parameter(None)
    food = cohorts.environment()

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[1, 2], length=[40, 9], age=[2, 0]), food=1)

    def stage(self, fish):
        return "small" if fish.length < 52.2 else "large"

    def either(self, first, second, fish):
        match fish.age:
            case 0 | 3:
                return first
            case _:
                return second

    def renewal(self, lake):
        return 0.05 * (2 - lake.food)


def drawn_model(growth, mortality, intake):
    names = {"np": np, "math": math, "TABLE": np.linspace(0.1, 0.9, 9)}
    rates = {
        "growth": f"0.1 + 0.4 * ({growth})",
        "mortality": f"0.01 * ({mortality})",
        "intake": f"0.03 * lake.food * ({intake})",
    }
    functions = {k: eval(f"lambda self, fish, lake: {text}", names) for k, text in rates.items()}
    return type("Model", (Drawn,), functions)()


@settings(max_examples=8, phases=[Phase.generate])
@given(expressions, expressions, expressions)
def test_both_paths_give_the_same(growth, mortality, intake):
    model = drawn_model(growth, mortality, intake)
    compiled, plain = (
        cohorts.simulate(model, 2, method=cohorts.MovingCohorts(compiled=x), rtol=1e-9)
        for x in (True, False)
    )
    xr.testing.assert_allclose(compiled, plain, rtol=1e-5)
