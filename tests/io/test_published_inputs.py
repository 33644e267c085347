"""Numbers and tables as they are published: rounded, with empty classes, and with codes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import Cohorts, CohortsWarning, FileError, MatrixModel, ParameterError, State
from cohorts.models import FoodWeb, PikeCannibalism, PikeMaternal
from tests.examples import Bertalanffy, Warmed


def with_fates(fates):
    survival = np.diag(np.full(len(fates), 0.5))
    survival[:, 0] = fates
    return MatrixModel(survival=survival, fertility=np.eye(len(fates))[::-1])


@given(st.lists(st.integers(1, 9), min_size=2, max_size=4), st.integers(2, 4))
def test_rounded_shares_of_survivors_are_used_as_they_are(counts, decimals):
    fates = np.round(np.divide(counts, sum(counts)), decimals)
    assert [row[0] for row in with_fates(fates).survival] == fates.tolist()


def test_more_than_rounding_is_warned_of_or_refused():
    assert with_fates([0.167, 0.667, 0.167]).survival[1][0] == 0.667
    with pytest.warns(CohortsWarning, match="adds up to 1.008"):
        with_fates([0.503, 0.505])
    for fates in ([0.5, 0.52], [0.5, 0.6], [0.11] * 10):
        with pytest.raises(ParameterError, match="transposed"):
            with_fates(fates)


def test_forcing_names_the_years_whose_model_warns_just_once():
    model = with_fates([0.5, 0.5])
    survival = [model.survival, [[0.503, 0], [0.505, 0.5]], [[0.503, 0], [0.506, 0.5]]]
    with pytest.warns(CohortsWarning, match="years 1 to 2. In 1: survival") as seen:
        cohorts.simulate(model, 3, forcing={"survival": survival})
    assert len(seen) == 1


def test_empty_classes_need_no_possible_size():
    pike = PikeCannibalism(mesh_size=125)
    table = pd.DataFrame({"length": [0, 20, 40, None, 60, 140], "number": [0, 50, 0, 0, 12, 0]})
    assert cohorts.read_cohorts(table, pike) == Cohorts(number=[50, 0, 12], length=[20, 40, 60])
    start = State(cohorts.read_cohorts(table))
    for method in (None, cohorts.MovingCohorts()):
        run = cohorts.simulate(pike, 0, initial=start, method=method)
        assert run.abundance[0] == pytest.approx(62)
        assert run.mean_length[0] == pytest.approx((50 * 20 + 12 * 60) / 62)
    with pytest.raises(FileError, match="row 5, column 'length'"):
        cohorts.read_cohorts(table.assign(number=[0, 50, 0, 0, 12, 1]), pike)


@pytest.mark.filterwarnings("ignore:Taken for autotrophs")
def test_epithets_do_not_join_genera():
    names = ["Alga viridis", "Pulex minor", "Rota minor"]
    nodes = pd.DataFrame([[name, *name.split()] for name in names])
    nodes.columns = ["name", "Genus", "species"]
    links = pd.DataFrame({"consumer": names[1:], "resource": names[0]})

    def species(nodes):
        return [node.species for node in FoodWeb.from_tables(nodes, links).tables.nodes]

    assert species(nodes) == ["viridis", "Pulex minor", "Rota minor"]
    with pytest.warns(CohortsWarning, match="Each node is taken as a species of its own"):
        assert species(nodes.drop(columns="Genus")) == ["viridis", "Pulex minor", "Rota minor"]


@pytest.mark.parametrize("code", [99, 99.9, np.float32(99.9), 9999, -9, -99.99, -999])
def test_a_code_for_a_missing_value_is_warned_of(code):
    lake = pd.DataFrame({"year": [2001, 2002, 2003], "warmth": [10, float(code), 12]})
    with pytest.warns(CohortsWarning, match="in the year 2002. That looks like a code"):
        cohorts.simulate(Warmed(), 3, forcing=lake)


def test_codes_are_seen_in_surveys_and_in_tables_of_parameters():
    survey = pd.DataFrame({"length": [30, 999, 60], "age": [1, 2, 3]})
    with pytest.warns(CohortsWarning, match="row 1, column 'length': it is 999"):
        cohorts.read_cohorts(survey, Bertalanffy())
    with pytest.warns(CohortsWarning, match="warmth is -99 at point 2"):
        cohorts.sweep(Warmed(), pd.DataFrame({"warmth": [8, 9, -99]}), 1)


def test_a_masked_count_is_warned_of():
    with pytest.warns(CohortsWarning, match="number has masked entries"):
        State(number=np.ma.masked_equal([1, 999], 999))


def test_nines_among_their_like_are_no_code():
    for series in ([80, 99, 120], [-12, -9, 3], [0, 0, 99]):
        cohorts.simulate(Warmed(), 3, forcing={"warmth": series})


def test_a_lakes_temperature_has_limits():
    lake = pd.DataFrame({"year": [2001, 2002], "temperature": [10, 99.9]})
    with pytest.raises(ParameterError, match="In 2002: temperature must be"):
        cohorts.simulate(PikeMaternal(mesh_size=31), 2, forcing=lake)
    with pytest.warns(CohortsWarning, match="another unit"):
        assert PikeMaternal(temperature=51).previous_temperature == 51
