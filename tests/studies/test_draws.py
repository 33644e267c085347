import numpy as np
import scipy.stats

import cohorts
from cohorts.studies.requests import checked_run
from tests.examples import Memoryless

MODEL = Memoryless()
UNIFORM = scipy.stats.uniform()


def checked(forcing, years=6, model=MODEL, initial=None):
    return checked_run(model, years, initial, None, forcing=forcing)[1]


def test_a_replicate_is_a_plain_run_however_they_are_batched():
    forcing = checked({"breeding": UNIFORM})
    drawn = forcing.drawn(3, range(5))["breeding"]
    assert np.unique(drawn).size == 5 * 7
    assert np.array_equal(forcing.drawn(3, range(2, 4))["breeding"], drawn[2:4])
    plain = cohorts.simulate(MODEL, 6, forcing={"breeding": UNIFORM}, seed=3)
    assert np.array_equal(plain.breeding, drawn[0])
    fourth = cohorts.simulate(MODEL, 6, forcing=forcing.of_replicate(3, 4), seed=99)
    assert np.array_equal(fourth.breeding, drawn[4])
