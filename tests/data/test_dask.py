import os
import signal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from reference import assert_close

import vc

FORMULA = "y ~ (1|a*b)"


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.integers(0, 200, 20_000), "b": rng.integers(0, 50, 20_000).astype(str)})
    table["y"] = 500 + rng.normal(size=len(table)) + np.sin(table["a"]) + table["b"].astype(int) % 3
    table.loc[:1500, "y"] = np.nan  # a whole partition has nothing to give
    return table


def assert_same(fit, frame):
    whole = vc.fit(FORMULA, frame)
    assert (fit.n_obs, fit.n_dropped) == (whole.n_obs, whole.n_dropped)
    assert_close(fit.estimates, whole.estimates, 1e-10)
    assert_close(fit.covariance, whole.covariance, 1e-10)


def test_without_a_cluster(frame):
    assert_same(vc.fit(FORMULA, dd.from_pandas(frame, npartitions=19)), frame)
    with pytest.raises(vc.VCError, match="Did you mean 'y'"):
        vc.fit("Y ~ (1|a)", dd.from_pandas(frame, npartitions=2))


def test_on_two_workers_of_which_one_stops_mid_run(frame, tmp_path):
    def stop_one_worker(partition):
        """The first worker to reach a third partition dies, and takes its finished cells with it."""
        with open(tmp_path / f"{os.getpid()}.log", "a") as log:
            log.write(".")
            seen = log.tell()
        if seen >= 3:
            try:
                (tmp_path / "stopped").touch(exist_ok=False)
            except FileExistsError:
                return partition
            os.kill(os.getpid(), signal.SIGKILL)
        return partition

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster),
    ):
        parts = dd.from_pandas(frame, npartitions=16).map_partitions(stop_one_worker, meta=frame[:0])
        fit = vc.fit(FORMULA, parts)
    assert (tmp_path / "stopped").exists()
    assert len(list(tmp_path.glob("*.log"))) >= 2
    assert_same(fit, frame)
