"""Chains in text files: CmdStan's CSV output, and tables with a chain column."""

from __future__ import annotations

import contextlib
import csv
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.analysis.chains.record import Chains
from bayesgum.errors import BayesGumError
from bayesgum.files.chains import columns
from bayesgum.files.chains.arrays import drop_warmup
from bayesgum.files.tables.reader import read_table
from bayesgum.files.text import decode_text, read_bytes

MAX_MEGABYTES = 1000
_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(.*?)(?:\s*\(Default\))?[\s,]*")
_SAMPLING_METHODS = ("sample", "sampling")
#: What Stan's other methods write.
_OTHER_OUTPUT = {
    "optimize": "an optimisation",
    "optim": "an optimisation",
    "variational": "a variational approximation",
    "pathfinder": "a Pathfinder approximation",
    "laplace": "a Laplace approximation",
}


def read_text_file(path: Path, is_one_chain: bool) -> Chains:
    """Read one file. Without a chain column, it must be Stan's or be known to be one chain."""
    data = read_bytes(path, MAX_MEGABYTES)
    if not data.startswith(b"PK"):
        lines = decode_text(data).split("\n")
        del data
        rows = [i for i, line in enumerate(lines) if line.strip() and line.lstrip()[0] != "#"]
        matches = map(_SETTING.fullmatch, lines[: rows[0] if rows else None])
        # A key that comes twice, such as "file", is first the more general one.
        settings = dict(reversed([(match[1], match[2]) for match in matches if match]))
        if "stan_version_major" in settings:
            return _read_stan(lines, rows, settings)
        if not rows:
            raise BayesGumError("the file holds no draws. Give the output of a sampler.")
        # A sampler's own table is plain and may be large. Any other takes the general reader.
        headings = _split_headings(lines[rows[0]])
        if len(headings) > 1 and rows[1:] and not any(map(_is_number, headings)):
            with contextlib.suppress(ValueError):
                table = _parse_rows(headings, [lines[i] for i in rows[1:]])
                return columns.read_columns(table, is_one_chain)
            if columns.find_chain_column(headings) or "lp__" in headings:
                _require_whole_last_row(lines, rows, len(headings))
    return columns.read_frame(_read_any_table(path), is_one_chain)


def _read_any_table(path: Path) -> Any:
    try:
        return read_table(path, missing="nan")  # For NaN, pandas writes nothing and R writes NA.
    except BayesGumError as error:
        raise BayesGumError(
            f"{str(error).removeprefix(f'{path}: ')} Options such as rows are those of read_table, "
            "whose result can be diagnosed."
        ) from None


def _split_headings(line: str) -> list[str]:
    """Split the line of headings. Some programs do not quote the comma in x[1,2]."""
    headings: list[str] = []
    try:
        cells = next(csv.reader([line], skipinitialspace=True))
    except csv.Error:
        return [line]
    for cell in cells:
        if headings and re.fullmatch(r"[^\[\]]+\[[^\[\]]*", headings[-1]) and "[" not in cell:
            headings[-1] += f",{cell}"
        else:
            headings.append(cell)
    return [heading.strip() for heading in headings]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text


def _parse_rows(headings: list[str], lines: list[str]) -> dict[str, Array]:
    """Parse rows of numbers between commas, or raise `ValueError`."""
    table = np.loadtxt(lines, delimiter=",", quotechar='"', comments=None, ndmin=2)
    by_heading = dict(zip(headings, table.T, strict=True))
    columns.require_distinct(headings)
    return by_heading


def _require_whole_last_row(lines: list[str], rows: list[int], width: int) -> None:
    """Refuse a file that ends within a row."""
    last = lines[rows[-1]]
    if rows[-1] == len(lines) - 1 and (last.count(",") < width - 1 or last.endswith(",")):
        raise BayesGumError(_describe_cut(f"line {len(lines)} is incomplete"))


def _describe_cut(evidence: str) -> str:
    return f"the file is cut off: {evidence}. Let the sampler finish, or copy the file again."


def _read_stan(lines: list[str], rows: list[int], settings: dict[str, str]) -> Chains:
    """Read one chain of CmdStan or RStan, whose comments say how it was run."""
    if (method := settings.get("method", "sample")) not in _SAMPLING_METHODS:
        output = _OTHER_OUTPUT.get(method, "other output")
        raise BayesGumError(
            f"this is {output} (method = {method[:40]}), not the draws of a sampler. Give the "
            "files of method = sample."
        )
    if len(rows) < 2:
        raise BayesGumError(_describe_cut("it ends before the first draw"))
    if "lp__" not in (headings := _split_headings(lines[rows[0]])):
        raise BayesGumError(
            f"line {rows[0] + 1} should hold Stan's headings, with lp__ and commas. Give the file "
            "as the sampler wrote it, not as a spreadsheet saved it."
        )
    if {f"p_{headings[-1][2:]}", headings[-1][2:]} <= set(headings) and headings[-1][:2] == "g_":
        raise BayesGumError(
            "this is CmdStan's diagnostic file, whose values are unconstrained. Give the output "
            "file."
        )
    if rows[-1] == len(lines) - 1:  # Stan ends every line, so the last number may be cut short.
        raise BayesGumError(_describe_cut(f"line {len(lines)} is incomplete"))
    try:
        table = _parse_rows(headings, [lines[i] for i in rows[1:]])
    except ValueError:
        raise BayesGumError(_describe_bad_row(lines, rows[1:], headings)) from None
    run = _describe_run(settings)
    warmup = _count_warmup_rows(lines, rows, settings, run)
    if settings.get("num_samples", "").isdecimal():
        expected = math.ceil(int(settings["num_samples"]) / run.get("thinning", 1))
        if (found := max(len(rows) - 1 - warmup, 0)) < expected:
            raise BayesGumError(_describe_cut(f"it holds {found:,} of its {expected:,} draws"))
    if settings.get("algorithm", "").lower() == "fixed_param":
        table = {name: x for name, x in table.items() if name == "lp__" or name[-2:] != "__"}
        run = {key: x for key, x in run.items() if key in ("software", "model", "seed", "thinning")}
    chains = columns.read_columns(table, True, settings=run)
    chains.labels = [settings.get("id", settings.get("chain_id", "1"))]
    return drop_warmup(chains, warmup) if warmup else chains


def _describe_bad_row(lines: list[str], rows: list[int], headings: list[str]) -> str:
    for row in rows:
        cells = lines[row].split(",")
        if cells == headings:
            return f"line {row + 1} repeats the headings. Give each chain's file by itself."
        if len(cells) != len(headings):
            return (
                f"line {row + 1} has {len(cells):,} values for {len(headings):,} columns, so the "
                "file is cut off or damaged. Give it as the sampler wrote it."
            )
        for heading, cell in zip(headings, cells, strict=True):
            if not _is_number(cell.strip('"')):
                return (
                    f"line {row + 1}: {heading} is {cell[:40]!r}, which is not a number. Give the "
                    "file as the sampler wrote it."
                )
    return "its rows are not all numbers. Give the file as the sampler wrote it."


def _describe_run(settings: dict[str, str]) -> dict[str, Any]:
    """Translate the settings in Stan's comments to those of `Chains`."""
    parts = (settings.get(f"stan_version_{part}") for part in ("major", "minor", "patch"))
    run: dict[str, Any] = {"software": f"Stan {'.'.join(filter(None, parts))}"}
    if settings.get("model"):
        run["model"] = settings["model"]
    for key, theirs in {
        "seed": ["seed"],
        "warmup": ["num_warmup", "warmup"],
        "thinning": ["thin"],
        "max_depth": ["max_depth", "max_treedepth"],
    }.items():
        text = next((settings[name] for name in theirs if name in settings), "")
        if text.isdecimal() and (int(text) or key != "thinning"):
            run[key] = int(text)
    with contextlib.suppress(ValueError):
        if 0 < (delta := float(settings.get("delta", settings.get("adapt_delta", "")))) < 1:
            run["target_accept"] = delta
    return run


def _count_warmup_rows(
    lines: list[str], rows: list[int], settings: dict[str, str], run: dict[str, Any]
) -> int:
    """Count the rows before the adaptation ended, or else those that the settings announce."""
    for number, line in enumerate(lines):
        if line.startswith("#") and "Adaptation terminated" in line:
            return sum(row < number for row in rows[1:])
    is_saved = settings.get("save_warmup", "").lower() in ("1", "true")
    if not is_saved or settings.get("algorithm", "").lower() == "fixed_param":
        return 0
    return math.ceil(run.get("warmup", 0) / run.get("thinning", 1))
