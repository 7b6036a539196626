"""A resumed run equals an unbroken one, or is refused."""

import contextlib
import dataclasses
import functools
import math
import os
import random
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgum as bg
from support import problems
from support.checks import codes, quiet
from support.processes import python

SIMULATOR = """
import os, bayesgum as bg
calls, fatal = [], {fatal}
def simulator(x):
    calls.append(x)
    return os.kill(os.getpid(), 9) if len(calls) == fatal else x * (2 in {{1, 2, "a", "b"}})
model = bg.Model({{"y": bg.external(simulator, bg.normal("x", 0, 1), vectorized=False)}})
result = bg.monte_carlo(model, trials=200, seed=5, checkpoint={path!r}, workers=1)
print(len(calls), len(result.warnings), result["y"].samples.tobytes().hex())
"""


@pytest.fixture
def run(tmp_path):
    def run(model, checkpoint=tmp_path / "run.db", **options):
        options = {"trials": 200, "seed": 5, **options}
        return quiet(bg.monte_carlo, model, checkpoint=checkpoint, **options)

    return run


def through(function, x=None, *fixed):
    x = bg.normal("x", 0, 1) if x is None else x
    return bg.Model({"y": bg.external(function, x, *fixed, vectorized=False)})


def assert_resumes(run, model, **options):
    resumed = run(model, **options)
    np.testing.assert_array_equal(resumed["y"].samples, run(model, None, **options)["y"].samples)
    return resumed


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(run, tmp_path):
    path = str(tmp_path / "run.db")
    assert python(SIMULATOR.format(fatal=151, path=path), PYTHONHASHSEED="1").returncode == -9
    resumed = python(SIMULATOR.format(fatal=0, path=path), PYTHONHASHSEED="2")
    calls, warnings, draws = resumed.stdout.split()
    assert 50 < int(calls) <= 53 and warnings == "0"
    assert draws == run(through(float), None)["y"].samples.tobytes().hex()


def outputs(*names):
    raw = through(math.exp).outputs["y"]
    nodes = {"raw": raw, "capped": np.minimum(raw, 50)}
    return bg.Model({f"y{at}": nodes[name] for at, name in enumerate(names)})


def limited(limit):
    return through(lambda x: min(x, limit))


def solved(limit):
    x = bg.normal("x", 0, 1)
    return bg.Model({"y": bg.solve(lambda y: np.minimum(y, limit) - x, 0)})


SAMPLE = np.linspace(-3, 3, 500)
OTHERS = {
    "parameter": lambda: [through(float, bg.normal("x", 0, u)) for u in (1, 2)],
    "function": lambda: [through(math.exp), through(math.expm1)],
    "a limit that the function reads": lambda: [limited(9), limited(2)],
    "beside a huge result": lambda: [
        through(lambda x, k=k: 1e9 if x > 2 else k * x) for k in (1, 2)
    ],
    "added output": lambda: [outputs("capped"), outputs("capped", "raw")],
    "other output": lambda: [outputs("capped", "raw"), outputs("capped", "capped")],
    "samples": lambda: [
        through(float, bg.from_samples("x", data)) for data in (SAMPLE, [*SAMPLE[:-1], 9])
    ],
    "scipy": lambda: [through(float, bg.from_scipy("x", stats.poisson(m))) for m in (0.5, 0.501)],
    "implicit": lambda: [solved(8), solved(9)],
}


@pytest.mark.parametrize("change", OTHERS)
def test_a_checkpoint_of_another_model_is_refused(run, change):
    first, second = OTHERS[change]()
    run(first)
    with pytest.raises(bg.BayesGumError, match="another model"):
        run(second)
    assert "changed_function" not in codes(run(OTHERS[change]()[0]))


@pytest.mark.parametrize("option", [{"seed": 6}, {"design": "lhs"}])
def test_a_checkpoint_with_other_options_is_refused(run, option):
    run(through(float))
    with pytest.raises(bg.BayesGumError, match=f"another {next(iter(option))}"):
        run(through(float), **option)


@pytest.mark.parametrize("name", ["mass", "impedance", "thermometer", "decay"])
def test_a_model_that_is_stated_again_resumes(run, name):
    first, second = (run(problems.example(name), on_invalid="drop") for _ in range(2))
    assert repr(first) == repr(second)


@dataclasses.dataclass(slots=True)
class Limiter:
    limit: float

    def __call__(self, x):
        return min(x, self.limit)


def edited(limit):
    return (lambda x: min(x, 8)) if limit == 8 else (lambda x: min(x, 9))


UNSEEN = {
    "code": lambda limit: through(edited(limit)),
    "cached": lambda limit: through(functools.cache(edited(limit))),
    "vectorize": lambda limit: through(np.vectorize(edited(limit))),
    "argument": lambda limit: through(min, None, limit),
    "table": lambda limit: through(lambda x, t: min(x, t["a"]), None, pd.Series({"a": limit})),
    "closure": limited,
    "object": lambda limit: through(Limiter(limit)),
    "method": lambda limit: through(Limiter(limit).__call__),
}


@pytest.mark.slow
@pytest.mark.parametrize("place", UNSEEN)
def test_a_change_that_repeated_trials_do_not_show_is_warned_of(run, place):
    run(UNSEEN[place](8))
    assert not run(UNSEEN[place](8)).warnings
    assert "changed_function" in codes(run(UNSEEN[place](9)))


@pytest.mark.parametrize("rewritten", [False, True])
def test_invalid_trials_are_made_again_once_the_function_is_mended(run, rewritten, monkeypatch):
    def failing_above(limit):
        monkeypatch.setenv("LIMIT", str(limit))
        return through(lambda x: x if x < float(os.environ["LIMIT"]) else math.nan)

    with pytest.raises(bg.BayesGumError, match="invalid"):
        run(failing_above(1))
    mended = through(float) if rewritten else failing_above(9)
    assert assert_resumes(run, mended, on_invalid="drop").invalid_share == 0


def test_a_function_that_repeats_only_to_its_tolerance_resumes(run):
    model = through(lambda x: x + 1e-9 * random.random())
    np.testing.assert_array_equal(run(model)["y"].samples, run(model)["y"].samples)


def test_a_damaged_block_is_made_again(run, tmp_path):
    draw = run(through(math.exp))["y"].samples[100]
    data = (path := tmp_path / "run.db").read_bytes()
    assert draw.tobytes() in data
    path.write_bytes(data.replace(draw.tobytes(), np.float64(1.0).tobytes()))
    assert_resumes(run, through(math.exp))


def test_a_foreign_or_shortened_file_is_refused_and_left_alone(run, tmp_path):
    run(through(float))
    data = (path := tmp_path / "run.db").read_bytes()
    for content in (b"Mine. " * 100, data[:-100], data[:-3000], data[: len(data) // 2]):
        path.write_bytes(content)
        with pytest.raises(bg.BayesGumError, match="cannot be used"):
            run(through(float))
        assert path.read_bytes() == content


def test_a_frozen_checkpoint_without_checksums_resumes(run, tmp_path):
    shutil.copy(problems.ROOT / "tests/results/frozen/1/checkpoint.db", tmp_path / "run.db")
    calls = []
    result = run(through(lambda x: calls.append(x) or math.exp(x)), trials=30, seed=None)
    assert len(calls) <= 13 and not result.warnings
    unbroken = run(through(math.exp), None, trials=30)
    np.testing.assert_allclose(result["y"].samples, unbroken["y"].samples, rtol=1e-14)


def test_a_frozen_checkpoint_that_drew_every_normal_input_goes_on_as_it_began(run, tmp_path):
    shutil.copy(problems.ROOT / "tests/results/frozen/checkpoint-0.1.db", tmp_path / "run.db")
    with contextlib.closing(sqlite3.connect(tmp_path / "run.db")) as database, database:
        blocks = database.execute("SELECT draws FROM blocks ORDER BY batch").fetchall()
        database.execute("DELETE FROM blocks WHERE batch >= 10")
    result = run(problems.mass(), trials=64, design="lhs")
    unbroken = np.frombuffer(b"".join(draws for (draws,) in blocks), "<f8")
    np.testing.assert_allclose(result["dm"].samples, unbroken, rtol=1e-9)
    assert not result.warnings


RELEASED = {
    "mass": (problems.mass, "sobol", 64),
    "impedance": (lambda: problems.example("impedance"), "lhs", 64),
    "decay": (problems.decay, "sobol", 64),
    "line": (problems.thermometer_line, "random", 100),
    "external": (lambda: through(math.exp), "random", 30),
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_frozen_checkpoint_of_version_0_2_resumes_with_its_own_draws(run, tmp_path, name):
    model, design, trials = RELEASED[name]
    frozen = problems.ROOT / f"tests/results/frozen/checkpoints-0.2/{name}.db"
    shutil.copy(frozen, tmp_path / "run.db")
    with contextlib.closing(sqlite3.connect(tmp_path / "run.db")) as database, database:
        blocks = database.execute(
            "SELECT count, draws FROM blocks ORDER BY batch, start"
        ).fetchall()
        database.execute("DELETE FROM blocks WHERE batch + start >= 10")
    stored = np.hstack([np.frombuffer(draws, "<f8").reshape(-1, count) for count, draws in blocks])
    resumed = run(model(), trials=trials, design=design, seed=None)
    assert "changed_function" not in codes(resumed)
    for result in resumed, run(model(), None, trials=trials, design=design):
        found = [result[element].samples for element in result.elements]
        np.testing.assert_allclose(found, stored, rtol=1e-9)


def test_of_two_runs_that_start_together_one_is_refused_and_the_other_resumes(tmp_path):
    models = [bg.Model({"y": bg.normal("x", 0, u)}) for u in (1, 2)]

    def race(model, path, together, refused):
        together.wait(20)
        try:
            options = {"trials": 2000, "seed": 5, "checkpoint": path}
            return bg.monte_carlo(model, progress=lambda *_: refused.wait(20), **options)
        except bg.BayesGumError as error:
            refused.set()
            return str(error)

    for attempt in range(10):
        shared = tmp_path / f"{attempt}.db", threading.Barrier(2), threading.Event()
        with ThreadPoolExecutor(2) as pool:
            futures = [pool.submit(race, model, *shared) for model in models]
        error, result = sorted((f.result() for f in futures), key=lambda x: type(x) is not str)
        assert "another run is using it" in error
        resumed = bg.monte_carlo(result.model, trials=2000, checkpoint=shared[0])
        np.testing.assert_array_equal(resumed["y"].samples, result["y"].samples)
    assert len(os.listdir(tmp_path)) == 10


@pytest.mark.slow
def test_a_run_in_another_process_is_refused_while_the_owner_lives(run, tmp_path):
    code = SIMULATOR.format(fatal=0, path=str(tmp_path / "run.db"))
    rivals = []
    run(through(float), progress=lambda *_: rivals or rivals.append(python(code)))
    assert "another run is using it" in rivals[0].stderr
    assert_resumes(run, through(float))
