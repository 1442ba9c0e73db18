from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from support.convex_oracle import blocks

import slabwise as sw


def test_agreement_falls_with_noise_and_does_not_depend_on_the_executor(rng):
    Y = blocks(rng)[0]
    table = sw.bicluster_stability(Y, [0.1, 6], replicates=3)
    assert table.loc[0.1].mean().tolist() == [1, 1, 0, 6]
    assert table.loc[6].adjusted_rand.max() < 0.9
    assert table.loc[6].variation_of_information.nunique() > 1
    with ThreadPoolExecutor(1) as executor:
        again = sw.bicluster_stability(Y, [0.1, 6], replicates=3, executor=executor)
    pd.testing.assert_frame_equal(again, table)


@pytest.mark.parametrize(
    ("sigma", "options", "message"),
    [
        (-1, {}, "sigma must be positive"),
        ([], {}, "sigma is empty"),
        (1, {"replicates": 0}, "replicates must be at least 1"),
        (1, {"select": "bic"}, "select must be one of"),
        (1, {"build": sw.models.change_points}, "both rows and columns"),
    ],
)
def test_bad_arguments_are_named(rng, sigma, options, message):
    with pytest.raises(ValueError, match=message):
        sw.bicluster_stability(blocks(rng)[0], sigma, **options)
