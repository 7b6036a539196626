"""Replaced keys, and the command's options for certificates, on a gauge at three points."""

import json
import re

import numpy as np
import pytest

import bayesgum as bg
from bayesgum.cli import main
from bayesgum.files.overrides import parse_assignment

GAUGE = """
outputs = ["e"]
[constants]
floor = { value = 10, unit = "Pa" }
nominal = { value = [50, 100, 150], unit = "kPa" }
[inputs.shown]
distribution = "rectangular"
value = { file = "a.csv", column = "p" }
u = 0.01
unit = "kPa"
[equations]
e = "shown - nominal"
[limits]
e = { low = "-1 kPa", high = "0.001 * shown + floor" }
"""


@pytest.fixture
def gauge(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("p\n50.02\n100.10\n150.17\n")
    (tmp_path / "b.csv").write_text("p\n50.0\n100.0\n150.0\n")
    (path := tmp_path / "gauge.toml").write_text(GAUGE)
    return path


@pytest.fixture
def run(gauge, capsys):
    def run(*options, command=("run", "gauge.toml", "--method", "gum")):
        return main([*command, *options]), *capsys.readouterr()

    return run


def test_any_key_is_replaced_added_or_removed(gauge):
    overrides = {
        "inputs.shown.value.file": gauge.with_name("b.csv"),
        "inputs.shown.u": None,
        "inputs.shown.half_width": np.array([0.1, 0.2, 0.3]),
        "constants.floor": 50,
        "limits.e[2].high": 7,
        "title": "Another day",
    }
    model = bg.load_model(gauge, overrides)
    e = bg.gum(model)["e"]
    assert e.value == pytest.approx(0) and e.u == pytest.approx(np.array([1, 2, 3]) / 300**0.5)
    assert [high for _, high in model.limits.values()] == pytest.approx([0.1, 0.15, 7])
    assert model.title == "Another day" and gauge.read_text() == GAUGE


def test_entries_of_a_list_count_from_one(tmp_path):
    entry = '[[observations]]\nequation = "m"\nvalues = [1, 2]\nu = 1\n'
    (path := tmp_path / "m.toml").write_text('inputs.m.distribution = "unknown"\n' + 2 * entry)
    model = bg.load_model(path, {"observations[2].values": (3, 4)})
    assert [o.values.tolist() for o in model.observations] == [[1, 2], [3, 4]]
    with pytest.raises(bg.BayesGumError, match="count from 1 to 2"):
        bg.load_model(path, {"observations[0].u": 2})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1", 0.1),
        ("[1, 2]", [1, 2]),
        ("25 um", "25 um"),
        ("a = b", "a = b"),
        ('"7"', "7"),
        ("2024-01-05", "2024-01-05"),
        ("", None),
    ],
)
def test_the_value_of_set_is_toml_or_else_text(text, value):
    assert parse_assignment(f"x.y = {text}") == ("x.y", value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--set inputs.shwon.u=1", "inputs has no 'shwon'. Did you mean 'shown'"),
        ("--set input.shown.u=1", "the file has no 'input'. Did you mean 'inputs'"),
        ("--set inputs.shown.uu=1", "unknown key 'uu'"),
        ("--set inputs.shown.value.fiel=b.csv", "unknown key 'fiel'"),
        ("--set constants.flor=1", "Did you mean 'floor'"),
        ("--set constants.floor.valeu=1", "unknown key 'valeu'"),
        ("--set equations.f=2*e", "equations has no 'f'"),
        ("--set settings.sede=1", "Did you mean 'seed'"),
        ("--set limits.f.low=1", "reports no 'f'"),
        ("--set inputs.shown.u.x=1", "has no parts"),
        ("--set inputs.shown.dof=", "has no 'dof'"),
        ("--set inputs.shown.u=1e-400", "beyond the range"),
        ("--set inputs.shown.u", "Write KEY=VALUE"),
        ("--set limits= --rule guarded", "the model has no limits"),
        ("--k 0", "Give a coverage factor above zero"),
        ("--rule strict", "'strict' is not known"),
        ("--set settings.probability=0.9", "Give --rule probability"),
        ("--r 0.83", "Give --rule guarded"),
    ],
)
def test_bad_options_are_refused_before_any_output(run, options, message):
    status, output, errors = run(*options.split())
    assert (status, output) == (2, "") and message in errors


def test_each_point_is_judged_in_text_json_and_a_saved_result(run, tmp_path):
    options = "--rule non-binary --k 3 --set inputs.shown.u=0.005 --export e.csv --save e.nc"
    status, output, _ = run(*options.split())
    verdicts = ["pass", "conditional pass", "conditional fail"]
    assert status == 0 and "Verdict (non-binary, band U, k = 3): conditional fail." in output
    assert re.findall(r"(?m)%  ([a-z ]+)$", output) == verdicts
    assert (tmp_path / "e.csv").read_text().partition("\n")[0].endswith(",U,k")
    data = json.loads(run("--json", command=("show", "e.nc"))[1])
    assert [point["verdict"] for point in data["decision"]["points"].values()] == verdicts
    assert data["overrides"] == {"inputs.shown.u": "0.005"}
    first = data["results"]["gum"]["quantities"]["e[0]"]
    assert [first[key] for key in "Ukp"] == pytest.approx([0.015, 3, 0.9973], abs=1e-5)
    assert "(simple acceptance): fail" in run("--rule", "simple", command=("show", "e.nc"))[1]


def test_overlapping_guard_bands_lose_no_result(run, tmp_path):
    status, output, errors = run("--rule", "guarded", "--r", "40", "--save", "e.nc")
    assert status == 2 and "guard bands are wider" in errors and "Verdict" not in output
    assert "e[2]" in output and (tmp_path / "e.nc").exists()


def test_a_certificates_number_stays_text_and_a_constant_may_have_a_unit(tmp_path):
    (path := tmp_path / "m.toml").write_text(
        '[constants]\nc = { value = 1, unit = "V" }\nd = "2 V"\n[equations]\ny = "c + d + x"\n'
        '[inputs]\nx = { distribution = "normal", value = 0, u = "1 mV" }\n'
    )
    texts = ["report.details.No=1.10", "inputs.x.source=2024.10", "constants.c=100 mV"]
    model = bg.load_model(path, dict(map(parse_assignment, texts)))
    assert model.notes["report"]["details"] == {"No": "1.10"}
    assert model.inputs["x"].source == "2024.10"
    found = bg.gum(model)["y"]
    assert (found.value, found.u) == pytest.approx((2.1, 0.001))
    with pytest.raises(bg.BayesGumError, match="unknown key 'detail'"):
        bg.load_model(path, {"report.detail.No": "1"})


def test_the_command_says_when_the_report_states_another_result(tmp_path, capsys):
    (path := tmp_path / "m.toml").write_text(
        '[inputs]\nx = { distribution = "normal", value = 0, u = 1 }\n[equations]\ny = "2 * x"\n'
        '[report]\nlead = "gum"\nnames = []\n[settings]\nseed = 1\ndigits = 1\n'
    )
    command = ["run", str(path), "--report", str(tmp_path / "r.html")]
    for options, is_said in [([], True), (["--method", "gum"], False)]:
        assert main([*command, *options]) == 0
        assert ("the report states the GUM result" in capsys.readouterr().err) == is_said
