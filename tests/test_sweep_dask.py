"""Sweeps on a Dask cluster of this machine, whose workers may be unusable, late or gone."""

import asyncio
import os
import pickletools
import platform
import signal
import time
from concurrent import futures
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest
from distributed import Client, LocalCluster
from distributed.protocol.pickle import dumps

import coopmec_fast as cm
from coopmec_fast._studies.sweeps import cluster as cluster_module
from coopmec_fast._studies.sweeps import dispatch

DESIGN = {"drops": 40, "methods": ["optimal", "greedy"]}
SETTINGS = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
# Builtins and text, since a worker cannot import this file.
HIDE = "import sys; sys.modules['coopmec_fast'] = None"
OUTDATE = "import coopmec_fast; coopmec_fast.__version__ = '0.0.9'"
MEND = f"""import sys
if sys.modules.get('coopmec_fast', 0) is None: del sys.modules['coopmec_fast']
import coopmec_fast; coopmec_fast.__version__ = {cm.__version__!r}"""


@pytest.fixture(scope="module")
def shared():
    with LocalCluster(n_workers=2, **SETTINGS) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(dispatch, "_MAX_JOBS_IN_A_CHUNK", 2)


@pytest.fixture
def client(shared):
    shared.wait_for_workers(2)
    yield shared
    run(shared, MEND, list(shared.nthreads()))


@pytest.fixture(scope="module")
def expected():
    return cm.sweep(**DESIGN, workers=1)["energy_j"].tolist()


def run(client, code, workers):
    client.run(lambda code: exec(code, {}), code, workers=workers)


def swept(client, meanwhile=None, **keywords):
    """`meanwhile` is called when a few of the rows are done."""

    def scenario(seed):
        if seed == 25 and meanwhile:
            meanwhile()
        # Or on a busy machine the sweep could end before a new worker has answered its check.
        while seed > 25 and meanwhile and any(client.processing().values()):
            time.sleep(0.02)
        return cm.paper_scenario(seed)

    address = client.scheduler.address
    return cm.sweep(**DESIGN, scenario=scenario, scheduler=address, **keywords)["energy_j"].tolist()


def test_with_no_usable_worker_the_sweep_names_each_fault_and_harms_none(client):
    workers = client.run(os.getpid)
    for code, worker in zip((HIDE, OUTDATE), workers, strict=True):
        run(client, code, [worker])
    with pytest.raises(ConnectionError, match="no worker left") as error:
        swept(client)
    assert "cannot import coopmec_fast" in str(error.value) and "0.0.9" in str(error.value)
    for executor in (client, client.get_executor()):
        with pytest.raises(ConnectionError, match="install this release on every worker"):
            cm.sweep(executor=executor)
    assert client.run(os.getpid) == workers


def test_an_unusable_worker_gets_no_work(client, expected, monkeypatch):
    monkeypatch.setattr(cluster_module, "_POLL_S", 0)
    unusable = min(client.nthreads())
    run(client, OUTDATE, [unusable])
    with pytest.warns(cm.InputWarning, match=f"{unusable} has coopmec_fast 0.0.9"):
        assert swept(client) == expected


def test_a_worker_on_another_python_is_named_and_is_sent_no_bytecode(client, monkeypatch):
    texts = {text for _, text, _ in pickletools.genops(dumps(dispatch.dask_call(None)))}
    assert "eval" in texts and not any(str(text).startswith("cloudpickle") for text in texts)
    workers, theirs = client.run(os.getpid), ".".join(platform.python_version_tuple()[:2])
    monkeypatch.setattr(dispatch, "platform", Mock(python_version_tuple=lambda: ("3", "99", "0")))
    with pytest.raises(ConnectionError, match=f"{min(workers)} has Python {theirs}, not 3.99"):
        swept(client)
    assert client.run(os.getpid) == workers


@pytest.mark.parametrize("timeout", [TimeoutError, asyncio.TimeoutError, futures.TimeoutError])
def test_a_slow_worker_is_asked_again(timeout):
    client = Mock(nthreads=lambda: {"slow": 2})
    client.submit.return_value.result.side_effect = [timeout(), (None, None)]
    registry = cluster_module._WorkerRegistry(client, "address")
    for _ in range(3):
        registry.refresh()
    assert registry.usable == {"slow": 2}


def test_a_dead_workers_share_goes_to_the_others_and_a_late_one_is_checked(
    client, expected, monkeypatch
):
    monkeypatch.setattr(cluster_module, "_POLL_S", 0)
    before = client.run(os.getpid)

    def replace_a_worker():
        os.kill(before[min(before)], getattr(signal, "SIGKILL", signal.SIGTERM))
        while not (late := client.nthreads().keys() - before.keys()):
            time.sleep(0.05)
        run(client, HIDE, list(late))

    with pytest.warns(cm.InputWarning, match="cannot import coopmec_fast"):
        assert swept(client, replace_a_worker) == expected


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
def test_a_sweep_waits_for_its_first_worker_and_says_when_the_last_is_gone(
    expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster_module, "_FAIL_AFTER_S", 0.3)
    monkeypatch.setattr(cluster_module, "_POLL_S", 0)
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", **SETTINGS) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as pool,
    ):

        def lose_all():
            cluster.scale(0)
            while client.nthreads():
                time.sleep(0.05)

        running = pool.submit(swept, client, lose_all, output=tmp_path / "t.csv")
        while not (cluster.scheduler.tasks or running.done()):
            time.sleep(0.02)
        cluster.scale(1)
        with pytest.raises(ConnectionError, match="no worker left"):
            running.result(timeout=100)
        cluster.scale(1)
        assert swept(client, output=tmp_path / "t.csv") == expected
