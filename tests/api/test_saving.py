import pandas as pd
import pytest
import xarray as xr
from support.graph_models import clear_cases

import slabwise as sw
from slabwise import diagnostics


@pytest.mark.parametrize("case", clear_cases())
def test_a_result_survives_netcdf(case, tmp_path):
    fit = sw.fit(clear_cases()[case](lambda y: y))
    sw.save(fit, tmp_path / "ours.nc")
    fit.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    for again in map(sw.load, tmp_path.iterdir()):
        assert type(again) is type(fit)
        for read in (
            diagnostics.best_structure,
            diagnostics.inclusion_probabilities,
            diagnostics.posterior_mean,
        ):
            xr.testing.assert_identical(read(again), read(fit))
        pd.testing.assert_frame_equal(*map(diagnostics.model_probabilities, (again, fit)))


def test_a_failed_save_leaves_the_old_file(nile_fit, tmp_path, monkeypatch):
    def fail_part_way(tree, path, **options):
        path.write_text("half")
        raise OSError("disk full")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail_part_way)
    with pytest.raises(OSError, match="disk full"):
        sw.save(nile_fit, tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_truncated_file_is_refused(nile_fit, tmp_path):
    path = tmp_path / "fit.nc"
    sw.save(nile_fit, path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="truncated"):
        sw.load(path)


def test_a_newer_format_is_refused(nile, tmp_path):
    fit = sw.fit(sw.models.change_points(nile[:6]))
    fit["constant_data"]["slabwise_format"].values[:] = 99
    sw.save(fit, tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        sw.load(tmp_path / "fit.nc")
