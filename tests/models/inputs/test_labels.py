import datetime

import numpy as np
import pandas as pd
import pytest

import slabwise as sw
from slabwise.models.inputs.labels import as_coordinate

STEP = [1.1, 0.9, 1.0, 1.05, 5.0, 5.2, 4.9, 5.1]
NIGHT = pd.date_range("2021-10-30 21:00", periods=8, freq="h")
IN_PARIS = NIGHT.tz_localize("UTC").tz_convert("Europe/Paris")


def change_after_saving(model, path):
    sw.save(sw.fit(model), path)
    return sw.diagnostics.model_probabilities(sw.load(path)).structure[0]


@pytest.mark.parametrize("start", [622, 1600, 2300])
@pytest.mark.parametrize("kind", ["datetime64[s]", object])
def test_dates_beyond_the_range_of_nanoseconds_save_and_load(start, kind, tmp_path):
    days = np.array([datetime.date(start + at, 1, 1) for at in range(8)], kind)
    model = sw.models.change_points(pd.Series(STEP, days))
    assert change_after_saving(model, tmp_path / "a.nc").endswith(f"{start + 4}-01-01")


def test_the_hour_that_repeats_in_autumn_has_two_labels(tmp_path):
    with pytest.warns(UserWarning, match="in UTC"):
        model = sw.models.change_points(pd.Series(STEP, IN_PARIS))
    assert change_after_saving(model, tmp_path / "a.nc") == "change at 2021-10-31 01:00:00"


@pytest.mark.parametrize(
    "labels",
    [
        IN_PARIS,
        IN_PARIS - pd.to_timedelta(np.arange(8), "min"),
        pd.Index([datetime.datetime.fromisoformat(each.isoformat()) for each in IN_PARIS], object),
    ],
    ids=["merged", "swapped", "offsets"],
)
def test_a_clock_that_goes_back_gives_way_to_utc(labels):
    with pytest.warns(UserWarning, match="in UTC"):
        coordinate = as_coordinate(labels)
    assert list(pd.DatetimeIndex(coordinate, tz="UTC")) == list(labels)


def test_other_dates_keep_their_clock_time():
    days = pd.date_range("2021-10-28", periods=8)
    np.testing.assert_array_equal(as_coordinate(days.tz_localize("Europe/Paris")), days)
