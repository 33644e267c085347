"""Surveys as people keep them: in other units, in classes, and of lengths alone."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import Cohorts, CohortsWarning, read_cohorts
from cohorts.models import Perch, PikeCannibalism
from tests.examples import Bertalanffy, Soay

PIKE = PikeCannibalism()


def read(text, *model, **options):
    return read_cohorts(pd.read_csv(io.StringIO(text), sep=";", dtype=str), *model, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Length (mm)\n508\n", {}),
        ("length_mm\n508\n", {}),
        ("Length..mm.\n508\n", {}),
        ("length [m]\n0,508\n", {}),
        ("length (inches)\n20\n", {}),
        ("TL (mm)\n508\n", {"columns": {"TL (mm)": "length"}}),
        ("length\n508\n", {"units": {"length": "mm"}}),
        ("length_m\n50.8\n", {"units": {"length": "cm"}}),
    ],
)
def test_units_are_converted(text, options):
    np.testing.assert_allclose(read(text, PIKE, **options).length, [50.8])


@pytest.mark.parametrize("count", ["count", "n", "N", "Freq", "frequency"])
def test_a_count_under_its_other_names(count):
    expected = Cohorts(number=[7, 2], length=[30, 40])
    text = f"length;{count}\n30;7\n40;2\n"
    assert read(text, PIKE) == read(text) == expected


def test_the_models_own_names_come_first():
    with pytest.warns(CohortsWarning, match="not used: 'length_mm', 'n'"):
        fish = read("length_mm;length;n;number\n1;30;1;7\n", PIKE)
    assert fish == Cohorts(number=[7], length=30)


def test_classes_stand_at_their_middles_and_a_plus_leaves_an_age_as_it_is():
    text = "length;age;n\n20-24;0+;3\n25 – 29,5;1+;2\n[30,35);2;1\n"
    expected = Cohorts(number=[3, 2, 1], length=[22, 27.25, 32.5], age=[0, 1, 2])
    assert read(text, Bertalanffy()) == read(text) == expected
    with pytest.warns(CohortsWarning, match="open class '60\\+'"):
        assert read("length;n\n50-60;3\n60+;1\n", PIKE) == Cohorts(number=[3, 1], length=[55, 60])


def test_fish_without_a_length_are_left_out_and_counted():
    with pytest.warns(CohortsWarning, match=r"row 1, .* left out: 2 of 8. .* multiply per by 0.75"):
        assert read("length;n\n30;6\nNA;2\n", PIKE) == Cohorts(number=[6], length=30)
    with pytest.warns(CohortsWarning, match=r"row 1, column 'age'.*no age is used"):
        assert len(read("length;age\n30;1\n40;NA\n", Bertalanffy())) == 2


@given(st.lists(st.integers(10, 400), min_size=1, max_size=5, unique=True))
def test_perch_start_from_lengths_in_standard_condition(lengths):
    table = pd.DataFrame({"Length (cm)": np.divide(lengths, 10), "age": 2})
    fish = read_cohorts(table, Perch(length_scale=50, juvenile_condition=0.8))
    np.testing.assert_allclose(50 * fish.irreversible_mass**0.317, sorted(lengths)[::-1])
    np.testing.assert_allclose(fish.reversible_mass / fish.irreversible_mass, 0.8)


def test_a_model_of_ones_own_says_how_its_states_follow_from_a_survey():
    class Two(Bertalanffy):
        species = ("roach", "perch")

        @cohorts.from_survey(weight="g")
        def by_weight(self, weight, species):
            return {"length": {"roach": 40, "perch": 50}[species] * weight ** (1 / 3)}

    class Thin(Two):
        def by_weight(self, weight):
            return {"length": -weight}

    text = "species;age;weight (kg)\nroach;1;0.008\nperch;1;0.001\n"
    found = read(text, Two())
    np.testing.assert_allclose([found["roach"].length, found["perch"].length], [[80], [50]])
    with pytest.raises(cohorts.FileError, match=r"row 0, .* by by_weight, length must be > 0"):
        read(text, Thin())


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("length\n508\n", {}, r"cm, not 508 cm. If the column is not in cm.*units={'length'"),
        ("length\n50\n", {"units": {"length": "g"}}, "in 'g', and the model has it in 'cm'"),
        ("length\n50\n", {"units": {"lenght": "mm"}}, "Did you mean 'length'"),
        ("length\n50\n", {"units": "mm"}, "takes a dictionary"),
        ("length\n24-20\n", {}, "not a number"),
        ("length;n;count\n50;1;1\n", {}, "both stand for 'number'"),
        ("length;n\nNA;1\n", {}, "no row has all its sizes"),
    ],
)
def test_what_is_unclear_is_refused(text, options, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        read(text, PIKE, **options)


def test_a_state_that_is_a_category_is_read_as_text():
    class Sexed(Bertalanffy):
        sex = cohorts.individual_state(values=("female", "male"))

    fish = read("length;sex;age\n30;Male;1\n30;female;1\n30;male;1\n", Sexed())
    assert fish == Cohorts(number=[2, 1], length=30, age=1, sex=["male", "female"])


def test_an_ipms_category_is_a_column():
    class Aged(Soay):
        second_trait = cohorts.Category("age", range(3))

    class Sited(Soay):
        second_trait = cohorts.Category("site", ("low", "high"))

    sheep = read("log_mass;age\n2;1+\n3;2.0\n2;1\n", Aged())
    assert sheep == Cohorts(number=[1, 2], log_mass=[3, 2], age=[2, 1])
    sheep = read("log_mass;site;n\n2;High;4\n3;low;1\n", Sited())
    assert sheep == Cohorts(number=[4, 1], log_mass=[2, 3], site=["high", "low"])
    with pytest.raises(cohorts.FileError, match=r"row 0, column 'site'.*mean 'high'"):
        read("log_mass;site\n2;hihg\n", Sited())
