import numpy as np
import pytest

import cohorts
from cohorts import plots
from cohorts.models import Perch, PikeCannibalism, PikeMaternal
from tests.examples import Memoryless, Soay, killer_whale


def test_a_run_shows_totals_and_sizes():
    run = cohorts.simulate(PikeCannibalism(mesh_size=125), 20)
    totals, sizes = plots.overview(run)
    np.testing.assert_array_equal(totals.lines[0].get_ydata(), run.abundance)
    np.testing.assert_allclose(sizes.collections[0].get_array().sum(axis=0), 1)
    assert (sizes.get_xlabel(), sizes.get_ylabel()) == ("time (year)", "length (cm)")


@pytest.mark.parametrize("model", [Soay(), killer_whale(), PikeMaternal(mesh_size=31)], ids=type)
def test_every_linear_model_has_both_overviews(model):
    life = plots.overview(cohorts.demography(model))
    assert life[1].get_ylabel() == "reproductive value"
    run = plots.overview(cohorts.simulate(model, 30))
    assert run[1].get_xlabel() == "time (year)"
    for axes in (life, run):
        axes[0].figure.canvas.draw()


def test_the_kernel_has_this_years_size_across():
    drawn = plots.kernel(Soay()).collections[0].get_array()
    z = cohorts.simulate(Soay(), 30).log_mass.values
    np.testing.assert_allclose(
        drawn.sum(axis=0)[100], Soay().survival(z[100]) + Soay().fecundity(z[100]), rtol=1e-3
    )


def test_vital_rates_are_the_models_own():
    survival, growth, *_ = plots.vital_rates(Soay())
    z, values = survival.lines[0].get_data()
    np.testing.assert_allclose(values, Soay().survival(z))
    np.testing.assert_allclose(growth.lines[0].get_ydata(), 1.41 + 0.557 * z, atol=1e-3)


@pytest.mark.parametrize(
    ("sensitivity", "label", "expected"),
    [(False, "elasticity of λ", [0.4, 0.6]), (True, "sensitivity of λ", [1, 1])],
)
def test_the_bars_are_elasticities_or_sensitivities(sensitivity, label, expected):
    """λ = staying + breeding."""
    ax = plots.elasticities(cohorts.demography(Memoryless()), sensitivity=sensitivity)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(expected)
    assert ax.get_xlabel() == label


def test_a_decomposition_is_drawn_per_unit_of_length():
    life = cohorts.demography(PikeMaternal(mesh_size=31), decompose="age1_length")
    lines = plots.elasticities(life, "age1_length").lines
    assert [line.get_label().split()[0] for line in lines] == ["survival", "growth"]
    expected = life.rate_elasticity.sel(vital_rate="survival").sum()
    assert lines[0].get_ydata().sum() * 4 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.kernel(PikeMaternal(mesh_size=31)), "two traits"),
        (lambda: plots.kernel(PikeCannibalism()), "density dependent"),
        (lambda: plots.vital_rates(Perch()), "integral projection"),
        (lambda: plots.elasticities(cohorts.demography(Soay()), "log_mass"), "decompose="),
    ],
)
def test_what_cannot_be_drawn_is_explained(draw, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        draw()
