from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

import cohorts
from cohorts.engines.mesh.mesh_run import MeshRun
from cohorts.models import PikeCannibalism
from tests.examples import slow
from tests.models.plain_pike import cannibal_matrices, cannibal_years

CASES = [f"{preset}_variance_{v}" for preset in ("calibrated", "as_printed") for v in (3, 10)]


def late(variance, **others):
    """Years 901 to 1000."""
    model = PikeCannibalism(offspring_length_variance=variance, **others)
    return cohorts.simulate(model, 1000).isel(time=slice(-100, None))


def recruit_survival(run):
    return run.recruits.values[1:] / run.young.values[:-1]


def test_the_defaults_and_presets_are_the_references(reference):
    base = reference("pike_cannibalism")["base_parameters"]
    base |= dict.fromkeys(
        [
            f"harvest_{name}"
            for name in ("rate", "mortality", "quota", "max_rate", "min_size", "max_size")
        ]
    )
    assert PikeCannibalism().parameters == PikeCannibalism.preset("calibrated").parameters == base
    assert PikeCannibalism.preset("as_printed").parameters == base | {"egg_fraction": 0.5}


@pytest.mark.parametrize("name", [*CASES, slow("competition_variance_3")])
def test_a_thousand_years_match_the_reference(name, reference):
    case = reference("pike_cannibalism")["cases"][name]
    run = cohorts.simulate(PikeCannibalism(**case["overrides"]), 1000)
    first = [run.births[0], run.young[0], run.young_length[0], recruit_survival(run)[0]]
    np.testing.assert_allclose(first, list(case["first_year"].values()), rtol=1e-9, atol=1e-18)
    for year, total in case["total_by_year"].items():
        assert run.abundance[int(year)] == pytest.approx(
            total, rel=1e-8 if int(year) <= 100 else 1e-6
        )
    end = run.abundance[901:]
    expected = list(case["total_years_901_to_1000"].values())
    np.testing.assert_allclose([end.min(), end.mean(), end.max()], expected, rtol=1e-6)


def test_vital_rates_match_the_reference(reference, monkeypatch):
    monkeypatch.setattr(MeshRun, "_recorded", lambda self: None)  # its error is not relative
    expected, model = reference("pike_cannibalism")["vital_rates"], PikeCannibalism()
    start = cohorts.simulate(model, 0).isel(time=0)
    length = np.array(expected["length"])
    found = {
        "length": start.length[expected["class_index_from_zero"]],
        "background_survival": model.background_survival(length),
        "eggs_per_fish": model.fecundity(length),
        "growth_mean_on_mesh": model.growth(length, None).arguments["mean"],
        "encounter_rate_year_0": model.attack(length[:, None], start.length.values)
        @ start.number.values,
        "cannibalism_hazard_year_0": -np.log(
            start.cannibalism_survival[expected["class_index_from_zero"]]
        ),
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-9, err_msg=name)


@given(
    variance=st.floats(1, 20),
    intensity=st.floats(0, 0.1),
    width=st.floats(0.02, 0.5),
    classes=st.integers(125, 260),
)
def test_any_setting_matches_dense_numpy(variance, intensity, width, classes):
    model = PikeCannibalism(
        offspring_length_variance=variance,
        cannibalism_intensity=intensity,
        victim_ratio_log_sd=width,
        mesh_size=classes,
    )
    numbers = cohorts.simulate(model, 20).number.values
    expected = cannibal_years(cannibal_matrices(model.parameters), 20)
    assert numbers.min() >= 0
    np.testing.assert_allclose(numbers, expected, rtol=1e-8, atol=1e-10)


def test_the_range_of_the_cycles_shrinks_as_offspring_vary_more():
    ranges = [float(np.ptp(n.values) / n.mean()) for n in (late(v).abundance for v in range(1, 8))]
    np.testing.assert_allclose(ranges, [1.18, 1.06, 0.924, 0.731, 0.420, 0.056, 0.002], atol=0.01)


def test_the_cycle_at_variance_3():
    run = cohorts.simulate(PikeCannibalism(offspring_length_variance=3), 1000).isel(
        time=slice(500, None)
    )
    peaks = find_peaks(run.abundance.values, height=run.abundance.mean().item())[0]
    assert np.diff(peaks).mean() == pytest.approx(11.35, abs=0.1)
    survival = recruit_survival(run)
    assert (survival.min(), survival.max()) == pytest.approx((0.041, 0.154), abs=0.002)


def test_the_steady_population_at_variance_10():
    run = late(10)
    assert np.ptp(run.abundance.values) / run.abundance.mean() < 1e-6
    assert recruit_survival(run)[-1] == pytest.approx(0.0729, abs=0.002)
    modes = run.length[find_peaks(run.number[-1].values)[0]]
    np.testing.assert_allclose(
        modes[[0, 1, 2, 3, 4, -1]], [25.1, 44.6, 58.9, 70.1, 79.1, 97.9], atol=0.3
    )


def test_as_printed_there_are_no_cycles():
    numbers = late(3, egg_fraction=0.5).abundance.values
    assert np.ptp(numbers) / numbers.mean() < 1e-5


def test_the_widest_offspring_variance_is_a_cv_of_20_percent():
    assert np.sqrt(20) / late(20).young_length[-1] == pytest.approx(0.20, abs=0.01)


def test_the_variance_of_length_peaks_at_age_3():
    class GrowthOnly(PikeCannibalism):
        def survival(self, length):
            return 1

    model = GrowthOnly(egg_fraction=0)
    length = cohorts.simulate(model, 0).length.values
    log_variance = np.log(1 + 3 / 22.4**2)
    weights = (
        np.exp(-((np.log(length / 22.4) + log_variance / 2) ** 2) / (2 * log_variance)) / length
    )
    run = cohorts.simulate(
        model, 4, initial=cohorts.State(cohorts.Cohorts(number=weights, length=length))
    )
    variances = (run.number * (run.length - run.mean_length) ** 2).sum("size_class") / run.abundance
    np.testing.assert_allclose(variances, [3, 14.66, 16.59, 15.20, 12.93], atol=0.02)


@pytest.mark.parametrize(
    ("classes", "total"), [(125, 2240.57788), (250, 2240.57426), (1000, 2240.57311)]
)
def test_the_mesh_error_is_that_of_a_separate_implementation(classes, total):
    run = cohorts.simulate(PikeCannibalism(), 1500, method=cohorts.Mesh(classes=classes))
    assert run.abundance[-1] == pytest.approx(total, abs=1e-5)


def test_an_empty_lake_stays_empty():
    nobody = cohorts.State(cohorts.Cohorts(number=[0], length=[50]))
    assert not cohorts.simulate(PikeCannibalism(), 3, initial=nobody).number.any()


@pytest.mark.parametrize("competition", [0, 1e-4])
def test_going_on_from_a_file_equals_the_unbroken_run(competition, tmp_path):
    model, mesh = PikeCannibalism(competition_growth=competition), cohorts.Mesh(classes=150)
    cohorts.save(cohorts.simulate(model, 7, method=mesh), tmp_path / "run.nc")
    rest = cohorts.simulate(model, 13, initial=cohorts.load(tmp_path / "run.nc"))
    xr.testing.assert_equal(rest, cohorts.simulate(model, 20, method=mesh).sel(time=slice(7, None)))


def test_format_1_opens_and_goes_on():
    """The file holds years 0 and 1 on 125 classes. It must never be written again."""
    stored = cohorts.load(Path(__file__).parents[1] / "data" / "formats" / "1_pike.nc")
    model = PikeCannibalism(mesh_size=125)
    expected = cannibal_years(cannibal_matrices(model.parameters), 4)
    np.testing.assert_allclose(
        cohorts.simulate(model, 3, initial=stored).number, expected[1:], atol=1e-8
    )
