"""Censored, truncated and missing readings, from tables and model files."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.engine.estimates import at_estimates

INPUT = '[inputs]\nm = { distribution = "normal", value = 1, u = 1, unit = "mg" }\n'
ENTRY = '[[observations]]\nequation = "m"\nunit = "mg"\nu = 1\n'
COLUMN = 'values = { file = "t.csv", column = 1 }\n'
CENSORED = [stats.norm.logcdf(-0.5), stats.norm.logpdf(0.25), stats.norm.logsf(2)]


@pytest.fixture
def load(tmp_path):
    def load(text, table=""):
        (tmp_path / "t.csv").write_text(table, encoding="utf-8")
        (tmp_path / "m.toml").write_text(INPUT + text, encoding="utf-8")
        (observation,) = bg.load_model(tmp_path / "m.toml").observations
        return at_estimates([observation.log_likelihood()])[0]

    return load


@pytest.mark.parametrize(
    "table",
    [
        "c\n<0.5\n1.25\n>3\n",
        "<0.5\n1.25\n>3\n",
        "c;well\n< 0,5;A\n1,25;B\n≥3;C\n",
        "c\n<0,5\n1,25\n>3\n",
        "c,well\n<0.5 mg,A\n1250 µg,B\n>3 mg,C\n",
    ],
)
def test_cells_with_signs_are_censored_in_a_model_file_and_from_read_table(load, tmp_path, table):
    np.testing.assert_allclose(load(ENTRY + COLUMN, table), CENSORED)
    column = bg.read_table(tmp_path / "t.csv").iloc[:, 0]
    observation = bg.observe(bg.normal("m", 1, 1), column, u=1)
    np.testing.assert_allclose(at_estimates([observation.log_likelihood()])[0], CENSORED)
    with pytest.raises(bg.BayesGumError, match="not a real number"):
        bg.readings("c", column)


def test_a_censored_column_is_converted_from_its_own_unit(load):
    np.testing.assert_allclose(load(ENTRY + COLUMN, "c [ug]\n<500\n1250\n>3000\n"), CENSORED)


def test_a_workbook_may_show_the_sign_by_its_number_format(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for cell in ["c", 0.5, 1.25, ">3"]:
        book.active.append([cell])
    book.active["A2"].number_format = '"<"0.0'
    book.save(tmp_path / "t.xlsx")
    assert bg.read_table(tmp_path / "t.xlsx")["c"].tolist() == ["<0.5", "1.25", ">3"]


def test_a_limit_late_in_a_long_table_is_found(tmp_path):
    (tmp_path / "t.csv").write_text("n,c\n" + "1,1.2500000000000000000000\n" * 6500 + "2,<0.5\n")
    assert bg.read_table(tmp_path / "t.csv")["c"].iloc[-1] == "<0.5"


def test_signs_in_headings_and_labels_stay_text(tmp_path):
    (tmp_path / "t.csv").write_text("age,<2,>2\n<18,1,2\n18-65,3,4\n>65,5,6\n")
    table = bg.read_table(tmp_path / "t.csv")
    assert table["age"].tolist() == ["<18", "18-65", ">65"] and table[">2"].tolist() == [2, 4, 6]


def test_a_censored_column_is_refused_anywhere_but_as_values(load):
    with pytest.raises(bg.BayesGumError, match=r"row 2: .<0\.5.*a limit"):
        load(
            '[constants]\nx = { file = "t.csv", column = 1 }\n' + ENTRY + COLUMN, "c\n<0.5\n1\n2\n"
        )


@pytest.mark.parametrize(
    "keys",
    [
        'values = ["<0.5", 1.25, ">3 * 1"]',
        'values = [0.5, 1.25, 3]\ncensored = ["left", "none", "right"]',
        'values = ["<0.5", nan, 1.25, 3]\nmissing = "drop"\nhigh = [nan, nan, nan, inf]\n'
        'censored = ["left", "none", "none", "interval"]',
        COLUMN + 'censored = { file = "t.csv", column = "kind" }\nmissing = "drop"',
    ],
)
def test_the_keys_of_a_model_file_state_the_same(load, keys):
    table = "c,n,kind\n0.5,1,left\n,2,\n1.25,3,none\n3,4,right\n"
    np.testing.assert_allclose(load(ENTRY + keys, table), CENSORED)


def test_gaps_are_nan_only_on_request(tmp_path):
    (tmp_path / "t.csv").write_text("n,c\n1,0.5\n2,\n3,1.5\n")
    with pytest.raises(bg.BayesGumError, match=r"is a gap.*missing"):
        bg.read_table(tmp_path / "t.csv")
    table = bg.read_table(tmp_path / "t.csv", missing="nan")
    np.testing.assert_array_equal(table["c"], [0.5, np.nan, 1.5])


@pytest.mark.parametrize("limits", ["[0, inf]", "{ low = 0 }"])
def test_truncation_may_leave_a_side_open(load, limits):
    found = load(f"{ENTRY}values = [2]\ntruncated = {limits}\n")
    assert found == pytest.approx(stats.truncnorm(-1, np.inf, 1).logpdf(2))


def test_an_entry_may_be_a_log_density(load):
    found = load("[[observations]]\nlog_density = \"-[1, 2] * m_as(m, 'mg')\"\n")
    np.testing.assert_allclose(found, [-1, -2])
