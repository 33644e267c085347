import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import Cohorts, read_cohorts
from cohorts.models import FoodWeb, Perch
from tests.examples import Bertalanffy, Soay

SURVEY = "Gill nets, May\n\nNet;Age;Length;Sex\n1;1;40,5;f\n1;3;80;m\n2;1;40,5;\n"


@pytest.fixture
def read(tmp_path):
    def read(text, *model, **options):
        (tmp_path / "fish.csv").write_text(text)
        return read_cohorts(tmp_path / "fish.csv", *model, **options)

    return read


def test_rows_with_numbers_are_cohorts_as_they_stand(read):
    text = '"","Number","Irreversible mass","reversible.mass"\n"1",0.5,1,2\n"2",3,8.8,6.5\n'
    expected = Cohorts(number=[0.5, 3], irreversible_mass=[1, 8.8], reversible_mass=[2, 6.5])
    assert read(text) == read(text, Perch()) == expected


def test_a_survey_starts_a_run_that_follows_the_closed_form(read):
    with pytest.warns(cohorts.CohortsWarning, match="not used: 'Net', 'Sex'. Each row is one"):
        fish = read(SURVEY, Bertalanffy(), per=10)
    assert fish == Cohorts(number=[0.1, 0.2], length=[80, 40.5], age=[3, 1])
    end = cohorts.simulate(Bertalanffy(eggs=0), 2, initial=cohorts.State(fish)).isel(time=-1)
    np.testing.assert_allclose(end.abundance, 0.3 * np.exp(-1.8), rtol=1e-6)
    np.testing.assert_allclose(end.mean_length, 100 - (100 - 161 / 3) * np.exp(-0.8), rtol=1e-6)


def test_an_ipm_takes_its_trait_under_the_users_heading(read):
    with pytest.warns(cohorts.CohortsWarning, match="not used: 'age'"):
        sheep = read("ln kg,age\n2,1\n3,4\n", Soay(), columns={"ln kg": "log_mass"})
    start = cohorts.simulate(Soay(), 0, initial=cohorts.State(sheep))
    np.testing.assert_allclose([start.abundance, start.mean_log_mass], [[2], [2.5]])


@given(st.lists(st.tuples(st.sampled_from(["roach", "perch"]), st.integers(1, 5)), min_size=1))
def test_every_fish_is_counted_once_under_its_species(rows):
    found = read_cohorts(pd.DataFrame(rows, columns=["species", "length"]))
    again = [
        (species, length)
        for species, fish in found.items()
        for length in np.repeat(fish.length, fish.number.astype(int))
    ]
    assert sorted(again) == sorted(rows)


def test_a_model_of_several_species_needs_to_know_whose_each_row_is(read):
    class Two(Bertalanffy):
        species = ("roach", "perch")

    assert read("species,length,age\nperch,30,1\n", Two()) == {
        "perch": Cohorts(number=[1], length=30, age=1)
    }
    with pytest.raises(cohorts.FileError, match=r"row 2, column 'species'.*mean 'perch'"):
        read("species,length,age\nPerch,30,1\n", Two())
    with pytest.raises(cohorts.FileError, match="no column 'species'"):
        read("length,age\n30,1\n", Two())


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("length\n30\n40\n", "no column 'age'"),
        ("number,length\n1,30\n2,30\n3,40\n4,20\n", "counts up by one"),
        ("caught,length,age\n20,30,1\n", "not used: 'caught'. Each row is one individual"),
    ],
)
def test_what_may_not_be_meant_is_warned_of(read, text, warning):
    with pytest.warns(cohorts.CohortsWarning, match=warning):
        read(text, Bertalanffy())


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("girth\n30\n", {"model": Perch()}, r"no column 'irreversible_mass'.*or else length \(mm"),
        ("length\n30\n-1\n", {"model": Bertalanffy()}, "row 3, column 'length': it must be > 0"),
        ("log_mass\n30\n", {"model": Soay()}, "row 2.*<= 3.7"),
        ("length,age\n30,1.5\n", {"model": Bertalanffy()}, "row 2, column 'age'.*whole years"),
        ("length,age\n30,1-2\n", {}, "row 2, column 'age': '1-2' is not a number"),
        ("length,mass\n30,2\n40,NA\n", {}, "row 3, column 'mass': the value is missing"),
        ("length\n30\n4O\n", {}, "row 3, column 'length': '4O' is not a number"),
        ("number,length\n-1,30\n", {}, "row 2, column 'number'"),
        ("id,length\na,30\nb,40\nMean,35\n", {}, "row 4: 'Mean' seems to sum up"),
        ("species,length\nroach,3\nRoach,4\n", {}, "row 3.*Spell them alike"),
        ("species,length\nroach,3\nperch,4\n", {"model": Bertalanffy()}, "row 3.*second species"),
        ("number,site\n3,north\n", {}, "no column of sizes"),
        ("length\n30\n", {"per": 0}, "per must be > 0"),
        ("length\n30\n", {"model": FoodWeb()}, "has no cohorts"),
        ("length\n30\n", {"model": Perch}, r"a model, such as Perch\(\)"),
        ("tl\n30\n", {"model": Bertalanffy(), "columns": {"length": "tl"}}, "Write {'tl'"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(read, text, options, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        read(text, **options)
