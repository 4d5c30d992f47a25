"""A Dask array on a real cluster of two worker processes, on loopback."""

import os
import signal

import bed_reader
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose

import vcm
from vcm.report.progress import ProgressBar

DOT = "y ~ vc(. | w)"


@pytest.fixture
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def problem():
    lazy = da.random.default_rng(0).standard_normal((200, 12_000), chunks=(200, 500))
    block, generator = lazy.compute(scheduler="sync"), np.random.default_rng(1)
    w = generator.uniform(size=200)
    y = 3 * w * block[:, 5] + 2 * block[:, 11_111] + generator.standard_normal(200)
    return pd.DataFrame({"y": y, "w": w}), lazy, block


@pytest.mark.slow
def test_only_scores_and_chosen_columns_come_back(client, problem, monkeypatch):
    data, lazy, block = problem
    received, gather = [], Client._gather

    async def counting(self, *arguments, **options):
        result = await gather(self, *arguments, **options)
        received.append(bytes_in(result))
        return result

    def bytes_in(value):
        return sum(map(bytes_in, value)) if isinstance(value, list | tuple) else value.nbytes

    monkeypatch.setattr(Client, "_gather", counting)
    assert vcm.select(DOT, data, features=lazy).selected == ["x5", "x11111"]
    assert 0 < sum(received) < block.nbytes / 10
    expected = vcm.screen(DOT, data, features=block, condition=1).utility
    assert_allclose(vcm.screen(DOT, data, features=lazy, condition=1).utility, expected, rtol=1e-8)


@pytest.mark.slow
def test_losing_a_worker_changes_nothing(client, problem, monkeypatch):
    data, lazy, block = problem
    expected = vcm.select(DOT, data, features=block)
    stopped = []

    def stop_a_worker(bar, _):
        # By the third pass each worker holds factors that later passes need.
        if bar._passes == 3 and not stopped:
            held = client.has_what()
            stopped.append(max(held, key=lambda worker: len(held[worker])))
            os.kill(client.run(os.getpid)[stopped[0]], signal.SIGKILL)

    monkeypatch.setattr(ProgressBar, "advance", stop_a_worker)
    found = vcm.select(DOT, data, features=lazy)
    assert stopped[0] not in client.nthreads()
    assert found.selected == expected.selected
    assert_allclose(found.history.threshold, expected.history.threshold, rtol=1e-8)
    assert_allclose(found.params, expected.params)


@pytest.mark.slow
def test_workers_allow_for_subjects(client, problem):
    data, lazy, block = problem
    data["id"] = np.arange(200) // 5
    data["y"] += np.random.default_rng(2).normal(0, 3, 40)[data.id]
    far, near = (vcm.screen(DOT + " + (1 | id)", data, features=x[:, :1500]) for x in (lazy, block))
    assert_allclose(far.utility, near.utility, rtol=1e-8)


@pytest.mark.slow
def test_workers_open_files_by_their_paths(client, tmp_path, monkeypatch):
    generator = np.random.default_rng(3)
    calls, w = generator.binomial(2, 0.3, (200, 6000)).astype(float), generator.random(200)
    data = {"y": 3 * w * calls[:, 5] + 2 * calls[:, 5555] + generator.standard_normal(200), "w": w}
    calls[::40, 7] = np.nan
    np.save(tmp_path / "calls.npy", calls)
    bed_reader.to_bed(tmp_path / "calls.bed", calls)
    options = {"missing": "impute", "feature_names": [f"x{at}" for at in range(6000)]}
    expected = vcm.screen(DOT, data, features=calls, **options).tidy().p_value
    averaged = vcm.average(DOT, data, features=calls, **options).fittedvalues
    monkeypatch.delattr("vcm.tables.wide.local_columns.thread_map")
    for name in ("calls.npy", "calls.bed"):
        with get_task_stream(client) as stream:
            found = vcm.screen(DOT, data, features=tmp_path / name, **options).tidy().p_value
        assert stream.data
        assert_allclose(found, expected, rtol=1e-6)
    options["features"] = tmp_path / "calls.bed"
    assert vcm.select(DOT, data, **options).selected == ["x5", "x5555"]
    assert_allclose(vcm.average(DOT, data, **options).fittedvalues, averaged, atol=1e-3)
