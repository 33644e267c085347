"""Continuous births whose newborn depend on the lake or the mother.

The moments of length obey closed equations in most of these models, which give the expected values.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import cohorts
from cohorts import Cohorts, MovingCohorts, State, parameter
from cohorts.engines import registry
from cohorts.engines.moving.newborn import young_of
from cohorts.studies.requests import checked_run
from tests.continuous import Blowfly, Grazer, closed_equilibrium, exponents

COARSE = MovingCohorts(cohorts_per_year=2)


class WellFed(Grazer):
    def newborn(self, lake):
        return 0.3 * self.satiation(lake)

    def young(self, resource, number, lengths, squares):
        length = 0.3 * resource / (1 + resource)
        return length, length**2


class Solving(WellFed):
    """As DEB models do for the length at birth. It cannot be compiled."""

    def newborn(self, lake):
        return brentq(lambda x: x / 0.3 - self.satiation(lake), -1, 1, xtol=1e-15)


class Crowded(Grazer):
    def newborn(self, lake):
        return cohorts.LogNormal(0.3 / (1 + lake.total(lambda flea: flea.length)), 0.02)

    def young(self, resource, number, lengths, squares):
        return 0.3 / (1 + lengths), (0.3 / (1 + lengths)) ** 2 + 0.02**2


class Maternal(Grazer):
    """All breed alike, and large mothers have large young."""

    fertility = 0.55

    def birth_rate(self, flea, lake):
        return self.fertility * self.satiation(lake)

    def newborn(self, mother, lake):
        return 0.1 * self.satiation(lake) + 0.4 * mother.length

    def births(self, resource, number, lengths, squares):
        return self.fertility * resource / (1 + resource) * number

    def young(self, resource, number, lengths, squares):
        least = 0.1 * resource / (1 + resource)
        mean = lengths / number
        return least + 0.4 * mean, least**2 + 0.8 * least * mean + 0.16 * squares / number


@pytest.mark.parametrize(
    ("model", "stable"),
    [
        (WellFed(), True),
        (Solving(capacity=12), False),
        (Crowded(), True),
        (Maternal(capacity=6), True),
        pytest.param(Maternal(capacity=20), False, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_the_equilibrium_and_its_multipliers_are_those_of_the_closed_equations(model, stable):
    (resource, number, *_), leading = closed_equilibrium(model.closed_rates, [1, 1, 0.3, 0.1])
    found = cohorts.equilibrium(model, method=COARSE)
    ours = [found.resource, found.abundance + found.young_of_year]
    np.testing.assert_allclose(ours, [resource, number], rtol=1e-8)
    assert found.stable == (leading.real < 0) == stable
    assert exponents(found)[0] == pytest.approx(leading, abs=2e-5)


def test_a_mutants_young_are_its_own():
    class Provisioning(Maternal):
        gift = parameter(0.4)

        def newborn(self, mother):
            return 0.5 * self.gift + 0.01 / mother.length

        def birth_rate(self, flea, lake):
            return self.satiation(lake) * flea.length / self.gift

    def rate(gift, f):
        births = f / gift * np.array([[0, 1], [0.01, 0.5 * gift]])
        return np.linalg.eigvals(births + np.array([[-0.4, 0], [f, -1.4]])).real.max()

    f = brentq(lambda f: rate(0.4, f), 0.01, 1, xtol=1e-14)
    found = cohorts.invasion_fitness(Provisioning(), {"gift": [0.3, 0.5]})
    np.testing.assert_allclose(found.fitness.squeeze(), [rate(0.3, f), rate(0.5, f)], atol=1e-8)


class Thrifty(cohorts.CohortModel):
    """Large mothers have many small young. Number and summed length obey linear equations."""

    extra = parameter(0.5)
    length = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[1], length=[2]))

    def newborn(self, mother):
        return 0.5 + self.extra / mother.length

    def growth(self, fish):
        return 0.2 * (4 - fish.length)

    def mortality(self, fish):
        return 0.6

    def birth_rate(self, fish):
        return 0.7 * fish.length


def test_demography_is_that_of_the_linear_equations():
    def parts(extra):
        return 0.7 * np.array([[0, 1], [extra, 0.5]]), np.array([[0.6, 0], [-0.8, 0.8]])

    def rate(extra):
        return np.linalg.eigvals(np.subtract(*parts(extra))).max()

    births, losses = parts(0.5)
    life = cohorts.demography(Thrifty())
    assert life.intrinsic_rate == pytest.approx(rate(0.5), rel=1e-8)
    young = np.linalg.eigvals(births @ np.linalg.inv(losses)).max()
    assert life.net_reproductive_rate == pytest.approx(young, rel=1e-8)
    slope = (np.exp(rate(0.50001)) - np.exp(rate(0.49999))) / 2e-5
    assert life.sensitivity.sel(parameter="extra") == pytest.approx(slope, rel=1e-5)

    values, right = np.linalg.eig(births - losses)
    stable, worth = right[:, values.argmax()], np.linalg.inv(right)[values.argmax()]
    assert life.generation_time == pytest.approx(1 / (worth @ births @ stable), rel=1e-6)
    born = births @ stable
    length = 4 - (4 - born[1] / born[0]) * np.exp(-0.2 * life.age[:50])
    expected = (worth[0] + worth[1] * length) * stable[0]
    np.testing.assert_allclose(life.reproductive_value[:50], expected, rtol=1e-5)


class Morphs(Blowfly):
    """Dark mothers have more young, and more of them are dark."""

    switching = parameter(0.1)
    morph = cohorts.individual_state(values=("pale", "dark"))

    def start(self):
        return State(Cohorts(number=[1.0], days=[5.0], morph=["pale"]))

    def newborn(self, mother):
        dark = 1 - 2 * self.switching if mother.morph == "dark" else self.switching
        return {"days": 0, "morph": {"dark": dark, "pale": 1 - dark}}

    def birth_rate(self, fly, lake):
        return (0.8 if fly.morph == "dark" else 0.6) * np.exp(-lake.total(lambda other: 1))


def test_chances_of_a_category_that_depend_on_the_mother():
    births = np.array([[0.9, 0.2], [0.1, 0.8]]) * [0.6, 0.8]

    def rates(y):
        return births @ y * np.exp(-y.sum()) - 0.5 * y

    numbers, leading = closed_equilibrium(rates, [0.2, 0.2])
    found = cohorts.equilibrium(Morphs(), method=COARSE)
    assert found.abundance + found.young_of_year == pytest.approx(numbers.sum(), rel=1e-8)
    dark = found.number.where(found.morph == "dark").sum()
    assert dark == pytest.approx(numbers[1], rel=1e-5)
    assert exponents(found)[0] == pytest.approx(leading, abs=2e-5)


class Mutating(Blowfly):
    """The young have their mother's size but for a mutation, and a size of 1.5 breeds most."""

    size = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[1.0], days=[5.0], size=[1.0]))

    def newborn(self, mother):
        return {"days": 0, "size": cohorts.Normal(mother.size, 0.2)}

    def growth(self, fly, lake):
        return {"days": 1, "size": 0}

    def birth_rate(self, fly, lake):
        return 0.7 * np.exp(-0.2 * (fly.size - 1.5) ** 2 - lake.total(lambda other: 1))


def test_young_that_take_closely_after_their_mother():
    """Against generations that are condensed as in a run. Their mean size settles most slowly."""
    sizes, eggs, offsets = [1.0], np.ones(1), []
    for _ in range(100):
        table = young_of(Mutating(), [SimpleNamespace(size=x) for x in sizes], eggs, None, 9)
        shares, sizes = table[0], table[-1]
        eggs = 0.7 * shares * np.exp(-0.2 * (sizes - 1.5) ** 2)
        offsets.append(shares @ sizes - 1.5)
    found = cohorts.equilibrium(Mutating(), method=COARSE)
    number = found.abundance + found.young_of_year
    assert number == pytest.approx(np.log(eggs.sum() / 0.5), rel=1e-7)
    assert exponents(found)[0] == pytest.approx(0.5 * (offsets[-1] / offsets[-2] - 1), abs=2e-5)


def test_a_jump_in_the_mothers_effect():
    """Old mothers' young mature a year sooner. That gives two kinds, and a delay equation."""

    class Hastened(Blowfly):
        def newborn(self, mother):
            return 1 if mother.days > 3 else 0

    def young(root):
        """Each mother matures at 2, and so has the same share of her young after 3."""
        rate = root + 0.5
        return (np.exp(-rate) * np.exp(-rate) + (1 - np.exp(-rate)) * np.exp(-2 * rate)) / rate

    adults = np.log(300 * young(0))

    def characteristic(parts):
        """A disturbance of the adults changes the births of young and old mothers alike."""
        root, late = complex(*parts), np.exp(-0.5)
        rate, steady = root + 0.5, 1 / young(0)
        ripening = np.exp(-rate * np.array([2, 1]))
        shares = np.array([1 - np.exp(-rate), np.exp(-rate)]) - adults * np.array([1 - late, late])
        excess = steady * ripening @ shares / rate - 1
        return excess.real, excess.imag

    found = cohorts.equilibrium(Hastened(eggs=300), method=COARSE)
    assert found.adults == pytest.approx(adults, rel=1e-8)
    root = complex(*fsolve(characteristic, [0, 2.0]))
    assert exponents(found)[0] == pytest.approx(root, abs=1e-4)


def test_what_is_many_populations_or_cannot_be_compiled_is_refused():
    class Cloned(Blowfly):
        colour = cohorts.individual_state()

        def newborn(self, mother):
            return {"days": 0, "colour": mother.colour}

        def growth(self, fly, lake):
            return {"days": 1, "colour": 0}

        def start(self):
            return State(Cohorts(number=[1.0], days=[5.0], colour=[1.0]))

    class Opaque(Blowfly):
        def newborn(self, mother):
            return brentq(lambda x: 100 * x - mother.days, 0, 10)

    class Early(Blowfly):
        def newborn(self, lake):
            return 0.01 * lake.day

    class Counting(Blowfly):
        def newborn(self, lake):
            return brentq(lambda x: 100 * x - lake.total(self.mature), -1, 10)

    for model, cause in [
        (Counting(), "reads lake.total"),
        (Early(), "day or the time"),
        (Cloned(), "colour passes unchanged"),
        (Morphs(switching=0), "breeds true"),
        (Opaque(), "must be compiled here.*np.interp"),
    ]:
        with pytest.raises(cohorts.ParameterError, match=cause):
            registry.constant_lake(model, checked_run(model, 1, None, None)[0]).solved()


def test_the_compiled_newborn_is_checked_against_plain_python():
    class Changed(Blowfly):
        def newborn(self, mother):
            return 0.1 * ((mother.days > 1) is True)

    with pytest.raises(cohorts.ModelError, match=r"Changed\.newborn: along the life history"):
        cohorts.equilibrium(Changed())
