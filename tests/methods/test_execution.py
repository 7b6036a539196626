"""The same bits wherever the work runs."""

import hashlib
import multiprocessing
import os
import signal
import threading
import time
import warnings
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import bayesgum as bg
from bayesgum.cli import main
from bayesgum.methods.execution import Workers
from bayesgum.results.access import get_draws
from support import problems
from support.checks import assert_moments, quiet
from support.processes import python


@pytest.fixture(scope="module")
def client():
    from dask.distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
        "silence_logs": 50,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def monte_carlo_runs(**where):
    return [
        bg.monte_carlo(problems.mass(), trials=300_001, seed=7, **where),
        bg.monte_carlo(problems.mass(), seed=7, digits=1, design="sobol", **where),
        bg.monte_carlo(problems.mass(), trials=5 * 10**6, seed=7, keep_samples=False, **where),
    ]


def posterior_runs(**where):
    return [
        bg.posterior(problems.decay(), draws=60_000, seed=7, **where),
        bg.posterior(problems.line(), draws=5000, seed=7, **where),
    ]


def bits(runs):
    figures = [run.summary()[["value", "u", "low", "high"]].to_numpy() for run in runs]
    return [hashlib.sha256(x.tobytes()).hexdigest() for x in [*figures, *map(get_draws, runs)]]


@pytest.mark.parametrize("runs", [monte_carlo_runs, posterior_runs])
def test_any_number_of_threads_gives_identical_bits(runs):
    assert bits(runs(workers=5)) == bits(runs(workers=1))


@pytest.mark.slow
@pytest.mark.xdist_group("dask")
@pytest.mark.parametrize("runs", [monte_carlo_runs, posterior_runs])
def test_executors_of_threads_processes_and_dask_give_identical_bits(client, runs):
    alone = bits(runs(workers=1))
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes,
    ):
        for executor in (threads, processes, client):
            assert bits(runs(executor=executor)) == alone, executor


@pytest.mark.slow
@pytest.mark.xdist_group("dask")
def test_a_deep_model_reaches_other_processes(client):
    y = bg.unknown("a", start=1)
    for _ in range(2000):
        y = y + 0.001
    model = problems.observed(bg.observe(y, 3, u=0.1))
    for method in (bg.monte_carlo, bg.posterior):
        assert_moments(method(model, seed=1, executor=client), "a", 1, 0.1)


@pytest.mark.slow
def test_another_process_and_hash_seed_give_identical_bits():
    code = (
        "import bayesgum as bg; from support import problems as p; "
        "print(bg.monte_carlo(p.example('impedance'), trials=999, "
        "seed=3)['R'].samples.sum().hex())"
    )
    here = (
        quiet(bg.monte_carlo, problems.example("impedance"), trials=999, seed=3)["R"]
        .samples.sum()
        .hex()
    )
    assert {python(code, PYTHONHASHSEED=seed).stdout.strip() for seed in "12"} == {here}


@pytest.mark.xdist_group("dask")
def test_a_workers_exception_comes_with_its_inputs(client):
    def fussy(x):
        if x > 2:
            raise KeyError("no table entry")
        return x

    model = bg.Model({"y": bg.external(fussy, bg.normal("x", 0, 1), vectorized=False)})
    with pytest.raises(
        bg.BayesGumError,
        match=r"fussy raised KeyError\('no table entry'\) for the arguments [23]\.",
    ):
        bg.monte_carlo(model, trials=300, seed=1, executor=client)


@pytest.mark.xdist_group("dask")
def test_the_command_runs_on_a_scheduler(client, capsys):
    arguments = ["run", str(problems.EXAMPLES / "mass.toml"), "--json", "--method", "monte-carlo"]
    assert main(arguments) == 0
    local = capsys.readouterr().out
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert main([*arguments, "--scheduler", client.scheduler.address]) == 0
    assert capsys.readouterr().out == local
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before


@pytest.mark.xdist_group("dask")
def test_a_worker_killed_in_mid_run_changes_nothing(client):
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill(stage, done, total):
        if done > total / 4 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    result = bg.monte_carlo(
        problems.mass(), trials=6 * 10**6, seed=1, executor=client, progress=kill
    )
    assert not victims
    np.testing.assert_array_equal(
        result["dm"].samples,
        bg.monte_carlo(problems.mass(), trials=6 * 10**6, seed=1)["dm"].samples,
    )


@pytest.mark.parametrize("own_threads", [True, False])
def test_a_short_run_of_a_slow_function_occupies_every_worker(own_threads, monkeypatch):
    monkeypatch.setattr("bayesgum.methods.execution.cores", lambda: 1)
    everyone, met = threading.Barrier(40), threading.Event()

    def slow(x):
        if not met.is_set():
            everyone.wait(timeout=20)
            met.set()
        return x

    model = bg.Model({"y": bg.external(slow, bg.normal("x", 0, 1), vectorized=False)})
    with ThreadPoolExecutor(40) as pool:
        where = {"workers": 40} if own_threads else {"executor": pool}
        bg.monte_carlo(model, trials=200, **where)
    assert met.is_set()


def test_the_work_in_flight_is_bounded(monkeypatch):
    monkeypatch.setattr("bayesgum.methods.execution.cores", lambda: 1)
    submitted, ahead = [], []

    class Counting(ThreadPoolExecutor):
        def submit(self, *args):
            submitted.append(1)
            return super().submit(*args)

    with Counting(2) as pool:
        bg.monte_carlo(
            problems.mass(),
            trials=8 * 10**6,
            executor=pool,
            progress=lambda *_: ahead.append(len(submitted) - len(ahead)),
        )
    assert len(submitted) > 50 and max(ahead) <= 8


@pytest.mark.parametrize("workers", [2, 5])
def test_our_own_threads_keep_the_order_and_the_bound(workers):
    taken, ran, ahead = [], [], []

    def items():
        for item in range(200):
            taken.append(item)
            yield item

    def negated(item):
        ran.append(item)
        time.sleep(1e-4 * (item % 7))
        return -item

    for place, result in enumerate(Workers(workers=workers).map(negated, items())):
        assert result == -place
        ahead.append(len(taken) - place)
    assert sorted(ran) == list(range(200)) and len(ahead) == 200
    assert max(ahead) <= 3 * workers + 1


def test_the_first_error_in_order_is_raised_though_a_later_one_comes_sooner():
    later_failed = threading.Event()

    def failing(item):
        if item == 1:
            assert later_failed.wait(20)
        if item == 2:
            later_failed.set()
        if item:
            raise KeyError(item)

    with pytest.raises(KeyError, match="1"):
        list(Workers(workers=2).map(failing, range(4)))


@pytest.mark.parametrize("error", [KeyError, SystemExit])
def test_a_threads_error_reaches_the_caller_and_the_threads_end(error):
    threads = set()

    def failing(item):
        threads.add(threading.current_thread())
        raise error

    with pytest.raises(error):
        list(Workers(workers=3).map(failing, range(50)))
    for thread in list(threads):
        thread.join(20)
        assert not thread.is_alive()


@pytest.mark.parametrize(("seconds", "most"), [(1e-3, 8), (0.06, 3), (5, 1)])
def test_quick_items_share_a_task_and_slow_ones_do_not(seconds, most):
    sizes = []

    class Elsewhere:
        def submit(self, call, payload, items):
            sizes.append(len(items))
            future = Future()
            future.set_result((call(payload, items)[0], seconds * len(items)))
            return future

    assert list(Workers(Elsewhere(), 2).map(abs, range(0, -99, -1))) == list(range(99))
    assert max(sizes) == most


def test_threads_stop_calling_a_function_once_its_error_has_been_raised():
    first = bg.monte_carlo(bg.Model({"x": bg.normal("x", 0, 1)}), trials=2, seed=1)["x"].samples[0]
    raised, late = threading.Event(), []

    def instrument(x):
        if x == first:
            raise KeyError("jammed")
        assert raised.wait(20)
        late.append(x)
        return x

    model = bg.Model({"y": bg.external(instrument, bg.normal("x", 0, 1), vectorized=False)})
    with ThreadPoolExecutor(3) as pool:
        with pytest.raises(bg.BayesGumError, match="jammed"):
            bg.monte_carlo(model, trials=10**5, seed=1, executor=pool)
        raised.set()
    assert len(late) <= 3


def test_an_executor_that_cannot_work_is_refused():
    (closed := ThreadPoolExecutor(1)).shutdown()
    for executor, message in [(ThreadPoolExecutor, "an instance"), (closed, "shut down")]:
        with pytest.raises(bg.BayesGumError, match=f"executor: .*{message}"):
            bg.monte_carlo(problems.mass(), trials=100, executor=executor)


@pytest.mark.slow
@pytest.mark.xdist_group("dask")
def test_a_closed_client_and_a_function_that_kills_its_workers_are_named(client):
    from dask.distributed import Client

    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(bg.BayesGumError, match="client is closed"):
        bg.monte_carlo(problems.mass(), trials=100, executor=closed)
    here = os.getpid()

    def fatal(x):
        return x if os.getpid() == here else os._exit(1)

    model = bg.Model({"y": bg.external(fatal, bg.normal("x", 0, 1), vectorized=False)})
    with pytest.raises(bg.BayesGumError, match="killed one Dask worker after another"):
        bg.monte_carlo(model, trials=2, executor=client)
    client.wait_for_workers(2)


@pytest.mark.parametrize("method", ["monte_carlo", "posterior"])
def test_threads_that_silence_warnings_do_not_silence_ours(method):
    def careless(x):
        if threading.current_thread() is not threading.main_thread():
            warnings.simplefilter("ignore")  # What two overlapping catch_warnings leave behind.
        return x

    y = bg.external(careless, bg.normal("x", 0, 1))
    with pytest.warns(bg.BayesGumWarning, match="not_converged|no_variance"):
        if method == "posterior":
            bg.posterior(problems.observed(bg.observe(y, 1, u=1)), draws=20, seed=1, workers=2)
        else:
            model = bg.Model({"y": y + bg.student_t("t", 0, 1, 1)})
            bg.monte_carlo(model, trials=2000, seed=1, workers=2)
