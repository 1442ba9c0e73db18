import subprocess
import sys

import numpy as np
import pytest

import slabwise as sw


def test_a_complete_graph_on_100_000_nodes_is_refused_at_once():
    complete = np.broadcast_to(1.0, (100_000, 100_000))
    with pytest.raises(
        ValueError, match=r"graph, of shape \(100000, 100000\), needs about 240.*limit"
    ):
        sw.models.graph_sparsity(np.zeros(100_000), complete)


def test_a_coclustering_that_is_too_large_is_refused():
    fit = sw.fit(sw.models.change_points(np.repeat([0, 1], 15_000)))
    with pytest.raises(ValueError, match="30,000 items needs 7 GB"):
        sw.diagnostics.coclustering(fit)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space as Linux does")
def test_a_cap_on_the_process_is_the_limit():
    script = """
import resource, numpy as np, slabwise as sw
builder = sw.models.change_points
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, -1))
builder(np.zeros(10**7))
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "needs about 5.0 GB, and the limit here is 4.0 GB" in finished.stderr
