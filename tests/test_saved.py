"""A result that a release saved gives the answers that the release gave."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.saved_answers import answers

import slabwise as sw

SAVED = Path(__file__).parent / "saved"
RECORDED = json.loads((SAVED / "answers_1.json").read_text())


def test_every_saved_result_has_its_answers():
    assert set(RECORDED) == {path.name for path in SAVED.glob("*.nc")}


@pytest.mark.parametrize("name", RECORDED)
def test_a_saved_result_opens_whole(name, tmp_path):
    sw.save(sw.load(SAVED / name), tmp_path / name)
    result = sw.load(tmp_path / name)
    now = answers(result)
    for question, before in RECORDED[name].items():
        if question.startswith("changes"):
            # The release's dates added probabilities that are not exclusive, and it had fewer rows.
            assert question.split()[1] not in ("before", "after") or all(
                np.isclose(now[question], each, rtol=1e-5).any() for each in before
            )
            continue
        # Predictions are simulated.
        tolerance = 0.1 if question.startswith("predictions") else 1e-5
        pair = (np.array(each, float) for each in (now[question], before))
        np.testing.assert_allclose(*pair, rtol=tolerance, atol=tolerance / 10, err_msg=question)
    assert sw.diagnostics.plot_structure(result).figure.axes
    assert str(sw.diagnostics.check(result)).splitlines()[0] in str(sw.summary(result))


def test_a_result_that_xarray_opened_is_migrated_too():
    name = "format_1_change_points_slope_season_fit.nc"
    with xr.open_datatree(SAVED / name, engine="h5netcdf") as tree:
        assert answers(tree.load()) == answers(sw.load(SAVED / name))
