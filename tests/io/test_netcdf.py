import pickle
import shutil
import warnings
from pathlib import Path

import h5py
import pytest
import xarray as xr

import cohorts
from cohorts.models import Perch
from tests.examples import Lake

FORMATS = Path(__file__).parents[1] / "data" / "formats"


@pytest.fixture
def saved(giants, tmp_path):
    cohorts.save(giants, tmp_path / "run.nc")
    return tmp_path / "run.nc"


def test_a_result_comes_back_identical_also_through_plain_xarray(giants, saved):
    xr.testing.assert_identical(cohorts.load(saved), giants)
    xr.testing.assert_identical(xr.load_dataset(saved), giants)
    assert [path.name for path in saved.parent.iterdir()] == ["run.nc"]


def test_a_slice_of_a_loaded_result_can_be_saved_over_its_file(giants, saved):
    cohorts.save(cohorts.load(saved).sel(time=3), saved)
    xr.testing.assert_identical(cohorts.load(saved), giants.sel(time=3))


def test_format_1_opens_and_goes_on(reference):
    """The file holds years 0 and 1 of four_year. It must never be written again."""
    stored = cohorts.load(FORMATS / "1_perch.nc")
    end = cohorts.simulate(Perch.preset("four_year"), 4, initial=stored).isel(time=-1)
    expected = reference("perch")["cases"][2]["after_years"]["5"]
    assert end.resource == pytest.approx(expected["resource"], rel=1e-6)


def test_format_1_keeps_species_a_catch_and_a_calendar():
    """The file holds 2020 and 2021 of this run."""
    forcing = {"harvest_rate": xr.DataArray([0.1, 0.3, 0.2], {"year": [2020, 2021, 2022]})}
    stored = cohorts.load(FORMATS / "1_species_forced.nc")
    rest = cohorts.simulate(Lake(), 2, initial=stored, forcing=forcing)
    assert stored.catch_number.sel(time=1, species="pike") == pytest.approx(0.1 * 0.05)
    assert rest.calendar_year.values.tolist() == [2021, 2022, 2023]
    whole = cohorts.simulate(Lake(), 3, forcing=forcing)
    names = list(stored)  # it has no catch by cohort
    xr.testing.assert_allclose(rest[names], whole[names].sel(time=slice(1, None)), rtol=1e-6)


def test_format_1_keeps_a_demography():
    """Of survival [[0, 0], [0.5, 0]] and fertility [[1, 4], [0, 0]], for which λ² = λ + 2."""
    stored = cohorts.load(FORMATS / "1_demography.nc")
    assert stored.population_growth_rate == pytest.approx(2)
    assert stored.stable_distribution.sel(stage="young") == pytest.approx(0.8)
    assert cohorts.plots.overview(stored)


def test_a_failed_write_leaves_the_old_file(giants, saved):
    with pytest.raises(cohorts.FileError, match="Cannot write"):
        cohorts.save(giants.assign_attrs(note={"a": "dictionary"}), saved)
    xr.testing.assert_identical(cohorts.load(saved), giants)
    assert len(list(saved.parent.iterdir())) == 1


@pytest.mark.parametrize(("name", "message"), [("no/run.nc", "no folder"), (".", "is a folder")])
def test_an_unwritable_path_is_explained(giants, tmp_path, name, message):
    with pytest.raises(cohorts.FileError, match=message):
        cohorts.save(giants, tmp_path / name)


def test_what_could_not_be_loaded_is_not_saved(giants, tmp_path):
    for wrong in (giants.resource, giants.drop_attrs()):
        with pytest.raises(cohorts.ParameterError, match="result"):
            cohorts.save(wrong, tmp_path / "run.nc")


@pytest.mark.parametrize("share", [0, 0.0001, 0.1, 0.5, 0.999])
def test_a_truncated_file_is_explained(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(cohorts.FileError, match="truncated or damaged"):
        cohorts.load(saved)


def test_damaged_numbers_are_noticed(saved):
    with h5py.File(saved) as file:
        place = file["resource"].id.get_chunk_info(0).byte_offset + 50
    content = bytearray(saved.read_bytes())
    content[place] ^= 1
    saved.write_bytes(content)
    with pytest.raises(cohorts.FileError, match="truncated or damaged"):
        cohorts.load(saved)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text("time,abundance\n"),
        lambda path: path.write_bytes(pickle.dumps(Perch())),
        lambda path: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf"),
        lambda path: xr.Dataset({"a": 1}).to_netcdf(path, engine="scipy"),
        lambda path: h5py.File(path, "w").create_dataset("a", data=[1, 2]).file.close(),
    ],
)
def test_a_foreign_file_is_explained(tmp_path, write):
    write(tmp_path / "other.nc")
    with pytest.raises(cohorts.FileError, match="not a result that cohorts saved"):
        cohorts.load(tmp_path / "other.nc")


def test_a_newer_or_missing_file_is_explained(giants, tmp_path):
    with pytest.raises(cohorts.FileError, match="No such file"):
        cohorts.load(tmp_path / "run.nc")
    cohorts.save(giants.assign_attrs(cohorts_format=99), tmp_path / "run.nc")
    with pytest.raises(cohorts.FileError, match=r"format 99.*Upgrade"):
        cohorts.load(tmp_path / "run.nc")


def test_loading_hides_no_warning_of_another_thread(saved, monkeypatch):
    cohorts.load(saved)  # libraries may add filters as they are imported
    before, meanwhile, load = [*warnings.filters], [], xr.Dataset.load
    monkeypatch.setattr(xr.Dataset, "load", lambda x: meanwhile.extend(warnings.filters) or load(x))
    cohorts.load(saved)
    assert meanwhile == before


def test_a_store_of_another_release_says_only_that(tmp_path):
    store = shutil.copy(FORMATS / "1_perch.sweep", tmp_path)
    with pytest.raises(cohorts.FileError, match=r"made by release 0\.1\.0 of cohorts, and this is"):
        cohorts.sweep(Perch(), {"voracity": [0, 200]}, 1, store=store, workers=1)
