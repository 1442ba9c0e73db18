import numpy as np
import pandas as pd
import pytest
from support.cluster_oracle import first_appearance

import slabwise as sw
from slabwise.case_studies.cluster_signals import checkerboard, uneven_checkerboard

pytestmark = pytest.mark.parametrize("product", ["kronecker", "cartesian"])


def best(Y, product, **options):
    return sw.diagnostics.best_structure(
        sw.fit(sw.models.biclustering(Y, product=product, **options))
    )


def labels_of(found):
    return tuple(found.row_labels.values), tuple(found.column_labels.values)


def test_the_papers_checkerboard_is_recovered_in_any_units_and_order(product, rng):
    data = checkerboard(72, seed=3)
    rows, columns = rng.permutation(72), rng.permutation(12)
    truth = first_appearance(data.row_labels[rows]), first_appearance(data.column_labels[columns])
    for scale, offset in [(1e-9, 0), (1, 1e9)]:
        found = best(data.Y[rows][:, columns] * scale + offset, product)
        assert labels_of(found) == truth
        errors = (found.fitted.values - offset) / scale - data.mean[rows][:, columns]
        assert np.mean(errors**2) < 2 * 36 / data.Y.size


def test_a_pattern_with_flat_margins_is_found(product, rng):
    rows, columns = np.arange(40) % 2, np.arange(30) % 2
    Y = 1.5 * np.outer(2 * rows - 1, 2 * columns - 1) + rng.normal(size=(40, 30))
    assert labels_of(best(Y, product)) == (tuple(rows), tuple(columns))


def test_noise_and_constants_are_one_block(product, rng):
    for Y in (rng.normal(size=(40, 25)), rng.normal(size=(4, 3)), np.full((5, 4), 0.1)):
        assert [max(labels) for labels in labels_of(best(Y, product))] == [0, 0]


def test_a_matrix_without_noise_gives_its_exact_blocks(product):
    Y = np.outer([0, 1, 1, 2, 0, 2], [1, 0, 1, 0])
    found = best(Y, product)
    assert labels_of(found) == ((0, 1, 1, 2, 0, 2), (0, 1, 0, 1))
    np.testing.assert_allclose(found.fitted, Y, atol=1e-6)


def test_gaps_are_left_out_and_filled(product, rng):
    data = uneven_checkerboard(2, 0.3, seed=1, shape=(30, 40))
    Y = np.where(rng.random(data.Y.shape) < 0.3, np.nan, data.Y)
    Y[5] = np.nan
    found = best(pd.DataFrame(Y).astype("Float64"), product)
    assert np.isfinite(found.fitted).all()
    assert np.delete(found.fitted.values - data.mean, 5, axis=0).std() < 0.1


@pytest.mark.filterwarnings("ignore:The model does not suit")
def test_each_side_has_its_own_limit(product):
    with pytest.warns(UserWarning, match="3 column clusters"):
        found = best(checkerboard(24, seed=0).Y, product, blocks="flat", max_clusters=(None, 3))
    assert found.column_labels.max() == 2 < found.row_labels.max()


def test_bad_input_is_named(product):
    for Y, options, message in [
        ([1, 2, 3], {}, "at least 2 columns"),
        (np.full((3, 3), np.nan), {}, "fewer than two"),
        (np.eye(3), {"max_clusters": (1, 2, 3)}, "a number or a pair"),
        (np.eye(3), {"ratio": -1.0}, "ratio"),
    ]:
        with pytest.raises(ValueError, match=message):
            sw.models.biclustering(Y, product=product, **options)
