import numpy as np
import pytest

import cohorts
from cohorts import plots
from cohorts.models import Phenology


def test_the_overview_has_the_eggs_above_their_fitness():
    result = Phenology().stable_schedule()
    above, below = plots.overview(result)
    np.testing.assert_array_equal([bar.get_height() for bar in above.patches], result.eggs)
    level, every_date, in_use = (line.get_ydata() for line in below.lines)
    np.testing.assert_array_equal(every_date, result.fitness)
    np.testing.assert_allclose(in_use, [level[0]] * 42)


def test_a_season_without_eggs_is_drawn_and_a_stack_is_refused():
    result = Phenology().season(np.zeros(91))
    plots.overview(result)[0].figure.canvas.draw()
    with pytest.raises(cohorts.ParameterError, match="one season"):
        plots.fitness(result.expand_dims(rate=[1, 2]))
    with pytest.raises(cohorts.ParameterError, match="last does not apply"):
        plots.overview(result, last=3)
