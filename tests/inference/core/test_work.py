import os
import pickle
from concurrent.futures import Executor, Future
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support.every_model import CASES

import slabwise as sw
from slabwise.diagnostics.groups import read_groups
from slabwise.inference.core import work


class PicklingExecutor(Executor):
    """Runs each job at once, on copies such as another process would get."""

    def submit(self, function, *arguments):
        function, arguments = pickle.loads(pickle.dumps((function, arguments)))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Without a dashboard the scheduler still serves its health page, by default on a fixed port.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def assert_same_fit(ours, expected):
    for name, group in read_groups(expected).items():
        xr.testing.assert_allclose(read_groups(ours)[name], group, rtol=1e-9)


def worker_ender(marker):
    """Return a function that ends the worker that calls it, the first time only."""
    tester = os.getpid()

    def end_worker_once():
        if os.getpid() != tester and not marker.exists():
            marker.touch()
            os._exit(1)

    return end_worker_once


@pytest.mark.parametrize("name", CASES)
def test_jobs_survive_the_way_to_another_process(name):
    model = CASES[name].build(CASES[name].table)
    assert_same_fit(sw.fit(model, executor=PicklingExecutor()), sw.fit(model))


def test_a_cluster_gives_the_serial_results(client):
    table = CASES["disjunct_regression"].table
    choose = partial(sw.select_delta, table.iloc[:, 1:], table.c0, draws=50, deltas=[0.1, 0.5])
    pd.testing.assert_frame_equal(choose(executor=client).table, choose().table)
    model = sw.models.variable_clustering(CASES["variable_clustering"].table.iloc[:, 1:5])
    assert_same_fit(sw.fit(model, executor=client), sw.fit(model))
    vary = partial(sw.vary_beta, model, [0, 0.01])
    pd.testing.assert_frame_equal(vary(executor=client.get_executor()), vary())


def test_a_worker_may_be_lost_among_the_replicates(client, tmp_path):
    end_worker_once, built = worker_ender(tmp_path / "lost"), []

    def build(matrix):
        built.append(True)
        if len(built) > 1:
            end_worker_once()
        return sw.models.convex_biclustering(matrix)

    Y = CASES["convex_biclustering"].values
    stability = partial(sw.bicluster_stability, Y, [1, 4], replicates=2, build=build)
    table = stability(executor=client)
    assert (tmp_path / "lost").exists()
    assert table.adjusted_rand.nunique() > 1
    pd.testing.assert_frame_equal(table, stability())


def test_a_worker_may_be_lost_among_the_blocks(client, tmp_path):
    table, end_worker_once = CASES["variable_clustering"].table, worker_ender(tmp_path / "lost")

    def read(start):
        if start == 200:
            end_worker_once()
        return table[start : start + 20]

    data = dd.from_map(read, range(0, 400, 20), meta=table[:0])
    scatters = [
        sw.models.variable_clustering(each)["scatter"].get_value() for each in (data, table)
    ]
    assert (tmp_path / "lost").exists()
    np.testing.assert_allclose(*scatters, rtol=1e-11)


def test_an_error_cancels_the_other_jobs():
    class FailingExecutor(Executor):
        def submit(self, function, *arguments):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_exception(ValueError("the first job"))
            return futures[-1]

    futures = []
    with pytest.raises(ValueError, match="the first job"):
        list(work.Work(executor=FailingExecutor()).map(abs, range(3)))
    assert [future.cancelled() for future in futures] == [False, True, True]
    with pytest.raises(TypeError, match="or a Dask client, not 4"):
        work.Work(executor=4)


@pytest.mark.parametrize(("is_long", "progressbar"), [(True, True), (True, False), (False, True)])
def test_only_long_work_shows_progress_and_only_on_request(
    is_long, progressbar, capsys, monkeypatch
):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(work, "_QUIET_SECONDS", -1 if is_long else 1e9)
    with work.working(progressbar, None) as progress:
        progress.report("[stage]")
    printed = capsys.readouterr()
    assert ("[stage]" in printed.err) == (is_long and progressbar)
    assert printed.out == ""
