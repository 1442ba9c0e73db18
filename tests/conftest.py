import gc
import os
from pathlib import Path

# The tests run in several processes, and threads in each would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import matplotlib.pyplot as plt
import numpy as np
import pytest

import slabwise as sw
from slabwise.models import compiled

# What a test finds on standard error must not depend on which kernels the cache holds.
compiled._announce_once()
# At its usual pace, the collector spends over a minute scanning what imports and compilers keep.
gc.set_threshold(200_000)


def pytest_collection_modifyitems(items):
    """Workers must agree on the tests' names, so refuse a bad one in a single process too."""
    if unstable := [item.nodeid for item in items if " at 0x" in item.nodeid]:
        raise pytest.UsageError(f"These names hold an address in memory: {unstable}")


@pytest.fixture
def rng():
    return np.random.default_rng(20240)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def data_folder():
    if "SLABWISE_DATA" not in os.environ:
        pytest.skip("SLABWISE_DATA does not name the folder of the papers' public data")
    return Path(os.environ["SLABWISE_DATA"])


@pytest.fixture(scope="session")
def reference_folder(data_folder):
    return data_folder.parent / "reference"


@pytest.fixture(scope="session")
def nile():
    return sw.load_example("nile")["flow"]


@pytest.fixture(scope="session")
def nile_fit(nile):
    return sw.fit(sw.models.change_points(nile))
