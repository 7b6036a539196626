import json

import pytest

import bayesgum as bg
from bayesgum.cli import main
from support.problems import EXAMPLES
from support.processes import python


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        status = main(list(map(str, arguments)))
        return status, *capsys.readouterr()

    return command


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


#: A figure from each example's source, by quadrature or by hand: method, quantity, u.
PUBLISHED = {
    "additive": ("gum", "Y1", 3.162),
    "cadmium": ("gum", "x0", 0.017197),
    "comparison_loss": ("gum", "loss", 121e-6),
    "decay": ("posterior", "a3", 0.0711),
    "detection_limit": ("posterior", "c", 0.7935),
    "eight_schools": ("posterior", "mu", 3.318),
    "gain": ("posterior", "a", 3.82),
    "gauge_block": ("monte_carlo", "dl", 35.8),
    "impedance": ("gum", "Z", 0.193),
    "lifetimes": ("posterior", "B10", 270.8),
    "mass": ("monte_carlo", "dm", 0.0755),
    "mass_observed": ("posterior", "dm", 0.0755),
    "multimeter": ("monte_carlo", "E_X", 0.02958),
    "non_detects": ("posterior", "median", 0.3313),
    "pcb28": ("posterior", "mu", 0.794),
    "pipette": ("gum", "V_20", 0.650),
    "polar": ("gum", "R", 0.010),
    "pressure": ("gum", "error[11]", 0.0835),
    "probability_of_detection": ("posterior", "a90", 0.1545),
    "thermometer": ("gum", "theta[5]", 0.0045),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("gauge_block", "thermometer")))
        for name in sorted({path.stem for path in EXAMPLES.glob("*.toml")} - {"improper"})
    ],
)
def test_each_example_is_written_out_checked_and_gives_its_published_u(name, command):
    assert command("example", name)[0] == command("check", f"{name}.toml")[0] == 0
    status, output, _ = command("run", f"{name}.toml", "--json")
    method, quantity, u = PUBLISHED[name]
    assert status == 0
    assert strict(output)["results"][method]["quantities"][quantity]["u"] == pytest.approx(
        u, rel=0.03
    )


def test_the_demo_prints_three_methods_and_the_verdict(command):
    status, output, errors = command("run", EXAMPLES / "decay.toml")
    assert status == 0 and "Converged: R-hat" in output and "NOT validated" in output
    assert [line.split()[-7] for line in output.splitlines()[5:8]] == ["GUM", "Carlo", "Posterior"]
    assert "[nonlinear]" in errors and "[nonlinear]" not in output


def test_json_has_the_documented_keys(command):
    data = strict(
        command(
            "run", EXAMPLES / "mass.toml", "--json", "--trials", "1e4", "--p", "0.99", "--seed", "5"
        )[1]
    )
    assert (data["format"], data["p"], data["validation"]["passed"]) == (1, 0.99, False)
    assert data["results"]["gum"]["quantities"]["dm"] == {
        "value": pytest.approx(1.234),
        "u": pytest.approx(0.0029**0.5),
        "unit": "mg",
        "dof": None,
        "U": pytest.approx(2.5758 * 0.0029**0.5, abs=1e-5),
        "k": pytest.approx(2.5758, abs=1e-4),
        "p": 0.99,
        **dict.fromkeys(
            ["symmetric", "shortest"],
            pytest.approx([1.234 - 2.5758 * 0.0029**0.5, 1.234 + 2.5758 * 0.0029**0.5], abs=1e-5),
        ),
    }
    assert data["results"]["gum"]["warnings"][0]["code"] == "nonlinear"
    assert [data["results"]["monte_carlo"][key] for key in ("trials", "seed")] == [10_000, 5]
    assert data["results"]["monte_carlo"]["conformity"]["probability"] > 0.999


@pytest.mark.slow
def test_a_result_that_did_not_converge_has_status_3_also_when_shown_or_reported(command):
    status, output, _ = command(
        "run", EXAMPLES / "improper.toml", "--json", "--save", "r.nc", "--draws", 2000
    )
    assert (
        status == 3 and strict(output)["results"]["posterior"]["diagnostics"]["converged"] is False
    )
    status, output, _ = command("show", "r.nc")
    assert status == 3 and "NOT CONVERGED" in output
    assert command("report", "r.nc")[0] == 3
    with open("r.html", encoding="utf-8") as page:
        assert "do not use this result" in page.read()


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "missing.toml"],
        ["run", EXAMPLES / "cadmium.csv"],
        ["run", EXAMPLES / "mass.toml", "--method", "posterior"],
        ["run", EXAMPLES / "mass.toml", "--p", "95"],
        ["run", EXAMPLES / "mass.toml", "--save", "no/such/folder.nc"],
        ["run", EXAMPLES / "mass.toml", "--report", EXAMPLES / "mass.toml"],
        ["show", EXAMPLES / "mass.toml"],
        ["example", "maas"],
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, command):
    status, output, errors = command(*arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1) and errors.startswith("bayesgum: ")


def test_an_example_never_overwrites_the_users_file(command, tmp_path):
    assert "Exponential decay" in command("example")[1]
    (tmp_path / "decay.toml").write_text("mine")
    assert command("example", "decay")[0] == 2 and (tmp_path / "decay.toml").read_text() == "mine"


def test_titles_stay_plain_text(command, tmp_path):
    (tmp_path / "m.toml").write_text(
        'title = "[bold]\\u001b[2J\\u202e"\n'
        + (EXAMPLES / "multimeter.toml").read_text().replace("title", "#")
    )
    for verb in ("run", "check"):
        assert command(verb, "m.toml")[1].startswith("[bold]\ufffd[2J\ufffd\n")


def test_long_work_shows_a_bar_on_a_terminal(monkeypatch, capsys):
    from bayesgum.reporting import terminal

    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(terminal, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with terminal.progress_bar() as progress:
        progress("Monte Carlo", 5, 10)
    assert "50%" in capsys.readouterr().err


def test_importing_changes_nothing_and_forward_runs_load_no_heavy_library():
    done = python(
        """
import logging, random, sys, warnings, numpy as np
def state():
    randomness = np.random.get_state()[1].tolist(), random.getstate()
    return list(warnings.filters), np.geterr(), randomness, logging.root.handlers[:]
before = state()
import bayesgum as bg
assert state() == before
from bayesgum.cli import main
from support.problems import EXAMPLES
for name, unused in (("mass", {"matplotlib", "pymc"}), ("gain", {"nutpie", "pymc"})):
    assert main(["run", str(EXAMPLES / f"{name}.toml")]) == 0
    assert not unused & set(sys.modules), name
main(["--version"])
""",
        PATH="",
    )
    assert done.stdout.endswith(f"bayesgum {bg.__version__}\n"), done.stderr
    assert "g++" not in done.stderr
