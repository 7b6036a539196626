"""Workers that differ or vanish, on clusters that these tests start on the loopback address."""

import contextlib
import io
import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import bayesgum as bg
from bayesgum.cli import main
from bayesgum.methods import remote
from support import problems


@contextlib.contextmanager
def local_cluster():
    import dask
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, silence_logs=60, **options
        ) as cluster,
        Client(cluster, set_as_default=False, timeout=2) as client,
    ):
        yield cluster, client


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(remote, "_POLL_SECONDS", 0.05)
    monkeypatch.setattr(remote, "_SECONDS_WITHOUT_WORKERS", 0.5)


def once(action):
    """Return a progress callback that acts at its first call."""
    actions = [action]
    return lambda *_: actions and actions.pop()()


def test_the_check_of_the_version_needs_no_module_of_ours_to_be_unpickled():
    class WithoutBayesgum(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("bayesgum")
            return super().find_class(module, name)

    _, (pickled,) = remote.VersionedTask().__reduce__()
    run = WithoutBayesgum(io.BytesIO(pickled)).load()
    assert run(remote.pickle_function(abs), [-2])[0] == [2]


def test_a_worker_with_another_version_is_refused():
    older = "import bayesgum.version; bayesgum.version.__version__ = '0.1.0'"
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), exec, (older, {})) as pool,
        pytest.raises(bg.BayesGumError, match=r"it has bayesgum 0\.1\.0, .* Install the same"),
    ):
        bg.monte_carlo(problems.mass(), trials=100, executor=pool)


@pytest.mark.slow
def test_a_large_model_is_sent_once_and_survives_its_worker(monkeypatch):
    model = bg.Model({"y": bg.from_samples("x", np.linspace(0, 1, 2 * 10**6))})
    with local_cluster() as (cluster, client):
        submit, sizes = client.submit, []

        def measured(function, payload, *args, **options):
            sizes.append(len(payload) if isinstance(payload, bytes) else 0)
            return submit(function, payload, *args, **options)

        def replace_worker():
            (worker,) = cluster.workers.values()
            cluster.sync(worker.close)
            cluster.workers.clear()
            cluster.worker_spec.clear()
            cluster.scale(1)

        monkeypatch.setattr(client, "submit", measured)
        options = {"trials": 2 * 10**6, "seed": 1}
        result = bg.monte_carlo(model, executor=client, progress=once(replace_worker), **options)
    assert len(sizes) > 10 and np.count_nonzero(sizes) == 1
    np.testing.assert_array_equal(
        result["y"].samples, bg.monte_carlo(model, **options)["y"].samples
    )


@pytest.mark.slow
def test_without_workers_python_warns_and_waits_but_the_command_ends(
    impatient, monkeypatch, capsys
):
    with local_cluster() as (cluster, client):
        report = remote.Cluster._report_no_workers

        def report_and_add_worker(self):
            report(self)
            cluster.scale(1)

        monkeypatch.setattr(remote.Cluster, "_report_no_workers", report_and_add_worker)
        leave = once(lambda: cluster.scale(0))
        with pytest.warns(bg.BayesGumWarning, match=r"no workers left.*\[no_workers\]"):
            result = bg.monte_carlo(problems.mass(), trials=4e6, executor=client, progress=leave)
        assert result.trials == 4e6
        leave = once(lambda: cluster.scale(0))
        monkeypatch.setattr(
            "bayesgum.cli.commands.progress_bar", lambda: contextlib.nullcontext(leave)
        )
        arguments = ["run", str(problems.EXAMPLES / "multimeter.toml"), "--trials", "1e8"]
        assert main([*arguments, "--scheduler", cluster.scheduler_address]) == 2
    output, errors = capsys.readouterr()
    assert "GUM" in output and errors.count("has no workers left") == 1


@pytest.mark.slow
def test_a_lost_scheduler_is_one_message(impatient):
    with local_cluster() as (cluster, client):
        stop = threading.Thread(target=cluster.sync, args=[cluster.scheduler.close])
        with pytest.raises(bg.BayesGumError, match="executor: the Dask scheduler was lost"):
            bg.monte_carlo(problems.mass(), trials=1e7, executor=client, progress=once(stop.start))
        stop.join()


@pytest.mark.slow
def test_a_matrix_product_has_the_same_bits_in_a_worker_process():
    weights = np.random.default_rng(1).normal(size=(37, 1001))
    model = bg.Model({"y": weights @ bg.rectangular("x", 0, 1, shape=1001)})
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        here, there = (
            bg.monte_carlo(model, trials=3001, seed=1, executor=executor)["y"].samples
            for executor in (None, pool)
        )
    np.testing.assert_array_equal(here, there)
