import os
import threading

import networkx as nx
import numpy as np

from slabwise.models.graphs.resistance import sketched_resistances
from slabwise.models.inputs.networks import read_base_graph
from slabwise.models.threads import on_threads


def test_jobs_leave_the_callers_thread_only_if_allowed(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    for allowed in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", allowed)
        items, threads = zip(
            *on_threads(lambda x: (x, threading.get_ident()), range(7)), strict=True
        )
        assert items == tuple(range(7))
        assert (threading.get_ident() in threads) == (allowed == "1")


def test_the_number_of_threads_changes_no_resistance(monkeypatch):
    graph = read_base_graph(nx.connected_watts_strogatz_graph(400, 4, 0.2, seed=0))[0]
    sketches = []
    for allowed in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", allowed)
        sketches.append(sketched_resistances(graph))
    np.testing.assert_array_equal(*sketches)
