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


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cohorts(number=[1, 2], length=[1, 2, 3]), "length needs one value for each of"),
        (lambda: Cohorts(number=[-1]), "number must be >= 0"),
        (lambda: Cohorts(number=[1], length=[np.nan]), "length must be finite"),
        (lambda: Cohorts(number=[1], length=["long"]), "length must be numbers"),
        (lambda: State(Cohorts(number=[1]), resource=np.inf), "resource must be finite"),
        (lambda: State([1, 2]), "begins with Cohorts"),
    ],
)
def test_bad_states_are_refused(make, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        make()
