import pytest
from matplotlib import pyplot

import cohorts
from cohorts import plots
from cohorts.models import Phenology
from tests.examples import Daphnia, Memoryless


@pytest.mark.parametrize(
    ("plot", "result"),
    [
        (plots.schedule, lambda: Phenology().season([1.0] * 91)),
        (plots.size_distribution, lambda: cohorts.simulate(Memoryless(), 3)),
        (plots.totals, lambda: cohorts.simulate(Memoryless(), 3)),
        (plots.environment, lambda: cohorts.simulate(Daphnia(), 1)),
    ],
)
def test_a_plot_is_drawn_on_the_axes_that_are_given(plot, result):
    figure, (given, other) = pyplot.subplots(2)
    assert plot(result(), ax=given) is given
    assert given.has_data() and given.get_ylabel()
    assert not other.has_data()
    assert pyplot.get_fignums() == [figure.number]
