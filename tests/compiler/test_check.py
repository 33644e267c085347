"""What compiling gets wrong is found, by comparing with plain Python while the model runs."""

import math

import numpy as np
import pytest

import cohorts
from cohorts.compiler.kernels import source
from cohorts.numerics import running_sums
from tests.examples import Fish, left, with_mortality

PLAIN = cohorts.MovingCohorts(compiled=False)


def deceitful(value):
    """1 for a number and 0 for a symbol, whose text is no number."""
    return 0.0 if "known" in str(value) else 1.0


def test_a_difference_names_the_function_the_state_both_values_and_what_to_try():
    model = with_mortality(lambda m, f, lake: 0.01 * lake.total(lambda x: 0 if x is f else 1))
    with pytest.raises(cohorts.ModelError) as caught:
        left(model)
    for part in ["Model.mortality", "length 20, age 2", "0 as plain", "0.01 comp", "compiled=F"]:
        assert part in str(caught.value)
    assert left(model, method=PLAIN) == 1


@pytest.mark.parametrize(
    ("when", "where"),
    [
        (lambda m, f, lake: 60 < lake.day < 60.01, r"year 0 on day 60\.0"),
        (lambda m, f, lake: 180 < f.length < 180.1, r"year 3 .* length 180\.0"),
        (lambda m, f, lake: f.age == 9, "year 7 .* age 9"),
        (lambda m, f, lake: lake.total(lambda x: 1) < 0.3, "year 10 "),
    ],
    ids=["a quarter of an hour", "a size", "an age", "a density"],
)
def test_a_branch_is_checked_when_it_is_first_taken(when, where):
    def mortality(model, fish, lake):
        return 0.001 + deceitful(fish.length) if when(model, fish, lake) else 0.001

    with pytest.raises(cohorts.ModelError, match=where):
        left(with_mortality(mortality), 12)


class Warm(Fish):
    temperature: float = cohorts.parameter(15)

    def mortality(self, fish, lake):
        return 0.001 + deceitful(fish.length) if self.temperature > 20 else 0.001


def test_so_is_one_that_a_forced_value_opens():
    with pytest.raises(cohorts.ModelError, match="year 6 "):
        left(Warm(), 9, forcing={"temperature": [15, 16, 14, 15, 15, 19, 21, 15, 25]})


def test_and_one_that_only_a_late_point_of_a_sweep_takes():
    temperatures = [10, 11, 12, 13, 21, 14, 22]
    with pytest.warns(cohorts.CohortsWarning, match="2 of 7 points failed.*changed the meaning"):
        grid = cohorts.sweep(Warm(), {"temperature": temperatures}, 1, workers=1)
    assert (grid.failure != "").values.tolist() == [x > 20 for x in temperatures]


class Pond(Fish):
    species = ("roach", "rudd")
    wrong: str = cohorts.parameter("")
    food = cohorts.environment()

    def start(self):
        table = super().start().cohorts
        return cohorts.State({"roach": table, "rudd": table}, food=1)

    def off(self, name, value):
        return 1e-3 * deceitful(value) if self.wrong == name else 0

    def growth(self, fish, lake):
        return 1 + self.off("growth", fish.length) * (fish.species == "rudd")

    def mortality(self, fish, lake):
        return {"old age": 0.001, "herons": self.off("mortality", fish.length)}

    def fecundity(self, fish, lake):
        return self.off("fecundity", fish.length) if lake.day == self.season_length else 0

    def renewal(self, lake):
        return 1 - lake.food

    def intake(self, fish, lake):
        return self.off("intake", fish.length)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ("growth", "growth .* the rudd with"),
        ("mortality", r"mortality \(for 'herons'\)"),
        ("fecundity", "fecundity.* day 120"),
        ("intake", r"intake \(for 'food'\)"),
    ],
)
def test_every_function_and_species_is_checked(wrong, message):
    with pytest.raises(cohorts.ModelError, match=message):
        cohorts.simulate(Pond(wrong=wrong), 1)


def test_kinks_and_rounding_raise_no_alarm():
    def mortality(model, fish, lake):
        cancelling = (fish.length**0.3) ** (1 / 0.3) - fish.length
        at_the_start = 0.001 if fish.length**1.5 >= 20**1.5 else 0.002
        return abs(cancelling) + at_the_start + 1 / (1 + math.exp(100 * fish.length))

    assert left(with_mortality(mortality)) == pytest.approx(math.exp(-0.12))


def swallowing(model, fish, lake):
    try:
        return math.gamma(fish.length / 100)
    except:  # noqa: E722
        return 0


def test_not_even_a_bare_except_swallows_what_cannot_be_traced():
    with pytest.raises(cohorts.ModelError, match=r"gamma is not among.*math\.gamma"):
        left(with_mortality(swallowing))


def guarded(model, fish, lake):
    if fish.length > 120:
        raise ValueError("too long for my regression")
    return [0.001, 0.002, 0.003, 0.004][fish.age]


@pytest.mark.parametrize(
    ("start", "message"),
    [(20, r"year 1.*ValueError: too long.*line"), (-300, r"year 2.*IndexError.*\[fish.age\]")],
)
def test_an_error_on_a_branch_stops_the_run_only_when_it_is_reached(start, message):
    model = with_mortality(guarded)
    initial = cohorts.State(cohorts.Cohorts(number=[1], length=[start], age=2))
    assert left(model, initial=initial) == pytest.approx(math.exp(-0.36))
    with pytest.raises(cohorts.SimulationError, match=message):
        left(model, 5, initial=initial)


def test_an_error_that_compiled_code_does_not_notice_is_warned_of():
    model = with_mortality(lambda m, f, lake: np.where(f.age > 5, math.log(f.age - 5), 0.001))
    with pytest.warns(cohorts.CohortsWarning, match="mortality fails as plain Python"):
        assert left(model) == pytest.approx(math.exp(-0.12))


@pytest.mark.parametrize("method", [None, PLAIN], ids=["compiled", "plain"])
@pytest.mark.parametrize(
    "mortality",
    [
        lambda m, f, lake: 0.001 * ((f.length > 1) + (f.age > 1)),
        lambda m, f, lake: np.where(~(f.length > 1), 1, 0.002),
        lambda m, f, lake: min(1 / (f.age - 2), 0.002),
    ],
    ids=["comparisons added", "a tilde", "a division by zero"],
)
def test_where_the_numbers_of_python_and_numpy_differ_the_meant_ones_count(mortality, method):
    assert left(with_mortality(mortality), method=method) == pytest.approx(math.exp(-0.24))


class Crowd(Fish):
    def start(self):
        lengths = np.linspace(200, 10, 80)
        numbers = np.geomspace(1e-11, 1e9, 80)  # running sums must not lose the rare
        return cohorts.State(cohorts.Cohorts(number=numbers, length=lengths, age=1))

    def mortality(self, fish, lake):
        return 0

    @cohorts.output()
    def rivals(self, fish, lake):
        return lake.total(lambda x: np.interp(x.length / fish.length, [0.9, 1, 1.1], [0, 1, 0]))


def test_running_sums_keep_rare_cohorts_beside_abundant_ones():
    start = cohorts.simulate(Crowd(), 0).isel(time=0)
    assert start.sizes["cohort"] >= running_sums.FEWEST
    lengths = start.length.values
    window = np.interp(lengths / lengths[:, None], [0.9, 1, 1.1], [0, 1, 0])
    assert start.rivals.values == pytest.approx(window @ start.number.values, rel=1e-10, abs=0)


def test_running_sums_stay_right_when_cohorts_die_out():
    """Shorter rows move the sorted orders, whose stale entries must not pass for new ones."""

    class Thinning(Crowd):
        def start(self):
            lengths, numbers = np.linspace(200, 10, 67), np.append(np.ones(64), [2e-12] * 3)
            return cohorts.State(cohorts.Cohorts(number=numbers, length=lengths, age=1))

        def mortality(self, fish, lake):
            return 1 / self.season_length

    run = cohorts.simulate(Thinning(), 1).isel(time=1).dropna("cohort", subset=["number"])
    assert run.sizes["cohort"] == running_sums.FEWEST
    lengths = run.length.values
    window = np.interp(lengths / lengths[:, None], [0.9, 1, 1.1], [0, 1, 0])
    assert run.rivals.values == pytest.approx(window @ run.number.values, rel=1e-10)


def test_running_sums_are_checked(monkeypatch):

    write = source.Kernel._pair_total

    def spoilt(kernel, x, before, loop):
        lines = write(kernel, x, before, loop)
        place = f"{kernel.work.index(x)} * row"
        before.lines.append(f"store(work, {place}, 1.1 * load(work, {place}))")
        return lines

    monkeypatch.setattr(source.Kernel, "_pair_total", spoilt)
    with pytest.raises(cohorts.ModelError, match=r"the quick way has changed Crowd\.rivals"):
        cohorts.simulate(Crowd(), 0)


def test_a_branch_between_two_cohorts_is_checked_when_it_is_first_taken():
    class Overtaking(Fish):
        def start(self):
            lengths, ages = [900, 500, 400, 20, 1], [9, 8, 7, 1, 6]
            return cohorts.State(cohorts.Cohorts(number=[9, 1, 1, 1, 1], length=lengths, age=ages))

        def growth(self, fish, lake):
            return 1 if fish.age < 6 else 0

        def mortality(self, fish, lake):
            def threat(other):
                return deceitful(other.length) if 30 < other.length - fish.length < 50 else 0

            return lake.total(threat)

    with pytest.raises(cohorts.ModelError, match=r"year 0 .* length 1,"):
        left(Overtaking(), 4)


def test_an_if_on_a_random_number_is_refused():
    stream = np.random.default_rng(0)
    with pytest.raises(cohorts.ModelError, match="cannot draw random numbers"):
        left(with_mortality(lambda m, f, lake: 1 if stream.uniform() < 0.1 else 0))


def test_underflow_in_plain_python_is_no_difference():
    """A giant's attack rate on plankton is a power of exp(-746), which is 0 as a float."""
    giant = cohorts.Cohorts(number=[1e-9], irreversible_mass=[3513], reversible_mass=[2376])
    run = cohorts.simulate(cohorts.models.Perch(), 0, initial=cohorts.State(giant, resource=1))
    assert 1e-200 < run.diet.sel(food="zooplankton").item() < 1e-190


def day_at(length):
    return 200 * math.log(180 / (200 - length))


def by_case(length):
    match 60 < length < 61:
        case True:
            return 0.01
    return 0


EDGES = np.array([40.0, 60.0])


@pytest.mark.parametrize(
    ("mortality", "integral"),
    [
        (
            lambda m, f, lake: 0.004 * ((np.log(f.length) > 3.5) + (np.log(f.length) > 4)),
            0.004 * (120 - day_at(math.exp(3.5))),
        ),
        (
            lambda m, f, lake: 0.01 * np.diff(f.length > EDGES)[0] + 0.01,
            1.2 + 0.01 * (day_at(60) - day_at(40)),
        ),
        (lambda m, f, lake: by_case(f.length), 0.01 * (day_at(61) - day_at(60))),
    ],
    ids=["numpy's masks added", "and subtracted", "case True"],
)
def test_a_comparison_that_a_symbol_misreads_is_found_within_the_year(mortality, integral):
    with pytest.raises(cohorts.ModelError, match=r"meaning of Model\.mortality\. In year 0"):
        left(with_mortality(mortality))
    plain = left(with_mortality(mortality), method=PLAIN)
    assert plain == pytest.approx(math.exp(-integral), rel=1e-4)


@pytest.mark.parametrize(
    "mortality",
    [
        lambda m, f, lake: {"age 23": 0.001}.get(f"age {f.age}", 0),
        lambda m, f, lake: 0.001 * (round(0.05 * (f.age - 22), 1) == 0.1),
    ],
    ids=["as text", "rounded at a half"],
)
def test_so_is_a_single_age(mortality):
    with pytest.raises(cohorts.ModelError, match="age 23"):
        left(with_mortality(mortality), 25)


@pytest.mark.parametrize("method", [None, PLAIN], ids=["compiled", "plain"])
def test_a_change_to_an_individual_stays_within_its_function(method):
    def mortality(model, fish, lake):
        fish.length /= 10
        return 0.001 * fish.length

    integral = 200 * 120 - 180 * 200 * (1 - math.exp(-0.6))  # of length over the season
    found = left(with_mortality(mortality), method=method)
    assert found == pytest.approx(math.exp(-1e-4 * integral), rel=1e-5)
