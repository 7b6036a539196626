"""Labels in a model file, and in the command's JSON."""

import json

import pytest

import bayesgum as bg
from bayesgum import cli

TABLE = "lab,wavelength / nm,value\nPTB,400,1.0\nNPL,500,2.0\nPTB,600,4.0\n"
MODEL = """
[constants]
w = { value = [600, 500, 400], coords = { wl = { values = [0.6, 0.5, 0.4], unit = "um" } } }
[inputs.bias]
distribution = "normal"
value = [10, 20]
u = 0.1
coords = { lab = { file = "t.csv", column = "lab", distinct = true } }
[inputs.x]
distribution = "normal"
value = { file = "t.csv", column = "value" }
u = 0.1
coords = { wl = { file = "t.csv", column = "wavelength" } }
[equations]
y = "x * w"
by_lab = 'sum(bias * x, "wl")'
rows = { equation = "bias", sel = { lab = { file = "t.csv", column = "lab" } } }
one = { equation = "y", sel = { wl = 500 } }
"""


def write(folder, text=MODEL):
    (folder / "t.csv").write_text(TABLE)
    (folder / "m.toml").write_text(text)
    return folder / "m.toml"


def test_labels_come_from_arrays_and_columns(tmp_path, capsys):
    result = bg.gum(bg.load_model(write(tmp_path)))
    assert result["y"].value.tolist() == [400, 1000, 2400]
    assert result["by_lab"].sel(lab="NPL").value == 140
    assert (result["rows"].value.tolist(), result["one"].value) == ([10, 20, 10], 1000)
    assert cli.main(["run", str(tmp_path / "m.toml"), "--method", "gum", "--json"]) == 0
    quantities = json.loads(capsys.readouterr().out)["results"]["gum"]["quantities"]
    assert quantities["y[1]"]["labels"] == {"wl": 500}
    assert quantities["y[1]"]["label_units"] == {"wl": "nm"}
    assert "labels" not in quantities["one"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", distinct = true", "", "inputs.bias: coords: the label 'PTB' of 'lab' is repeated"),
        ("0.6, 0.5", "0.7, 0.5", "equations.y: .* only one side has 600 nm"),
        ("wl = 500", "wl = 501", "equations.one: sel: 'wl' has no label '501'"),
        ('"wl")', '"lb")', "no axis 'lb'. Did you mean 'lab'"),
        ("coords = { lab", "coords = 3 #", "inputs.bias: coords: expected a table"),
    ],
)
def test_a_mistake_is_located(tmp_path, old, new, message):
    with pytest.raises(bg.BayesGumError, match=f"(?s){message}"):
        bg.load_model(write(tmp_path, MODEL.replace(old, new)))


def test_crossing_two_long_axes_is_refused_before_it_is_built(tmp_path):
    labels = list(range(4000))
    text = "[constants]\n" + "".join(
        f"{name} = {{ value = 1, coords = {{ {name} = {labels} }} }}\n" for name in "ab"
    )
    with pytest.raises(bg.BayesGumError, match="more than 10000000 elements"):
        bg.load_model(write(tmp_path, text + '[equations]\ny = "a * b"'))
