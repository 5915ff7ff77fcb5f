"""The thread limits of `--workers`."""

import os
import subprocess
import sys

from napari_nlridge.io.batch import cluster

SHARES = """
import torch
from napari_nlridge.io.batch import cluster
cluster.CPU_COUNT = 8
print(*(x["OMP_NUM_THREADS"] for x in cluster.worker_environments(["cpu"] * 2, False)))
"""


def test_workers_share_no_more_cores_than_are_allowed():
    environment = {**os.environ, "OMP_NUM_THREADS": "2"}
    shares = subprocess.check_output([sys.executable, "-c", SHARES], env=environment, timeout=120)
    assert shares.split() == [b"1", b"1"]


def test_a_workers_share_does_not_limit_the_next_run(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    with cluster._local_cluster(cluster.worker_environments(["cpu"] * 64, False)[:1]):
        pass
    assert os.environ["OMP_NUM_THREADS"] == "8"
    assert "NUMBA_NUM_THREADS" not in os.environ
