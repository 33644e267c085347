import pickle

import numpy as np
import pytest

import cohorts
from cohorts import Cohorts, State


def test_a_single_value_stands_for_every_row():
    table = Cohorts(number=[1, 2], length=5)
    assert len(table) == 2
    assert table.length.tolist() == [5, 5]


def test_a_state_is_cut_off_from_the_arrays_it_was_made_of():
    numbers = np.array([1.0, 2.0])
    state = State(Cohorts(number=numbers), resource=3)
    numbers[0] = 9
    assert state.cohorts.number[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        state.cohorts.number[0] = 9
    with pytest.raises(AttributeError):
        state.resource = 1


def test_a_state_survives_repr_and_pickling():
    state = State(Cohorts(number=[1, 2], length=[3, 4.5]), resource=2.5)
    assert eval(repr(state)) == pickle.loads(pickle.dumps(state)) == state
    assert state != State(Cohorts(number=[1, 2], length=[3, 4]), resource=2.5)


def test_copies_with_changes_and_with_more_rows():
    state = State(Cohorts(number=[1, 2], length=[3, 4]), resource=2.5, algae=1)
    fewer = state.cohorts.replace(number=state.cohorts.number / 2)
    changed = state.replace(fewer + Cohorts(length=9, number=[7]), algae=0)
    assert changed == State(Cohorts(number=[0.5, 1, 7], length=[3, 4, 9]), resource=2.5, algae=0)
    assert state.replace(algae=0).cohorts == state.cohorts
    assert state.replace(toxin=2).environment == {**state.environment, "toxin": 2}


def test_a_state_of_several_species_survives_repr_and_pickling():
    state = State({"roach": Cohorts(number=[1]), "perch": Cohorts(number=[2])}, resource=1)
    assert eval(repr(state)) == pickle.loads(pickle.dumps(state)) == state
    assert state.cohorts["perch"].number == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cohorts(number=[1, 2], length=[1, 2, 3]), "length needs one value for each of"),
        (lambda: Cohorts(number=[-1]), "number must be >= 0"),
        (lambda: Cohorts(number=[1], length=[np.nan]), "length must be finite"),
        (lambda: Cohorts(number=["many"], length=[1]), "number must be numbers"),
        (lambda: State(Cohorts(number=[1]), resource=np.inf), "resource must be finite"),
        (lambda: State([1, 2]), "begins with Cohorts"),
        (lambda: State({"roach": [1, 2]}), "dictionary of them by species"),
        (lambda: Cohorts(number=[1]).replace(numbers=2), "Did you mean 'number'"),
        (lambda: Cohorts(number=[1], age=1) + Cohorts(number=[1]), "the same columns"),
    ],
)
def test_bad_states_are_refused(make, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        make()
