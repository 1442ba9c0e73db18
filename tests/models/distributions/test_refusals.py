import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from slabwise.models.distributions.refusals import only_summed


@pytest.mark.parametrize("mode", [None, "FAST_COMPILE"])
def test_a_density_of_many_rows_has_a_sum_and_no_parts(mode):
    def logp(value, mean):
        return only_summed(pt.sum(pm.Normal.logp(value, mean, 1.0)))

    with pm.Model() as model:
        mean = pm.Flat("mean")
        pm.CustomDist(
            "y", mean * np.ones(3), logp=logp, signature="(n)->(n)", observed=np.arange(3.0)
        )
    expected = stats.norm(1).logpdf(np.arange(3)).sum()
    assert model.compile_logp(mode=mode)({"mean": 1.0}) == pytest.approx(expected)
    assert model.point_logps({"mean": 1.0}, 9)["y"] == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"az\.loo"):
        model.compile_logp(model["y"], sum=False, mode=mode)({"mean": 1.0})
