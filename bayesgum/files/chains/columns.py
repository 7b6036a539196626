"""Chains from tables, which have a row for each draw and a column for each scalar."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.analysis.chains.record import Chains
from bayesgum.errors import BayesGumError, listing
from bayesgum.files.chains.arrays import assemble, separate_statistics

if TYPE_CHECKING:
    import pandas as pd

#: The headings of the column that names the chain, without case, points or underscores.
_CHAIN_HEADINGS = ("chain", "chains", "chainid", "chainnumber", "walker")
#: Those of a column that numbers the draws, and of one that may, or may be a quantity.
_DRAW_HEADINGS = ("draw", "iteration", "iter")
_COUNTER_HEADINGS = ("step", "sample", "index", "unnamed:0", "")
#: Columns that only Stan's approximations and the weighted draws of R's `posterior` have.
_NOT_OF_CHAINS = ("log_g__", "log_q__", "lp_approx__", ".log_weight")
_STAN_ELEMENT = re.compile(r"(.+?)\.(\d{1,9}(?:\.\d{1,9})*)(\.real|\.imag)?")
_ELEMENT = re.compile(r"(.+)\[(\d{1,9}(?:, ?\d{1,9})*)\]()")


def _simplify(heading: str) -> str:
    return re.sub(r"[._\s]", "", heading).casefold()


def find_chain_column(headings: Iterable[str]) -> str | None:
    """Return the heading of the column that names each row's chain, if there is one."""
    by_simple = {_simplify(heading): heading for heading in headings}
    return next((by_simple[name] for name in _CHAIN_HEADINGS if name in by_simple), None)


def require_distinct(headings: Sequence[str]) -> None:
    """Refuse a heading that stands above two columns."""
    if twice := [repr(name) for name, count in Counter(headings).items() if count > 1]:
        raise BayesGumError(f"several columns are named {listing(twice)}. Rename or remove one.")


def read_frame(frame: pd.DataFrame, is_one_chain: bool = False) -> Chains:
    """Read a DataFrame. Without a chain column, it must be known that it `is_one_chain`."""
    import pandas as pd

    units = frame.attrs.get("units", {})
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headings = list(map(_format_heading, frame.columns))
    require_distinct(headings)
    columns, texts, chain = {}, [], find_chain_column(headings)
    for heading, (_, cells) in zip(headings, frame.items(), strict=True):
        if heading == chain:
            if cells.isna().any():
                raise BayesGumError(f"a row has no {chain}. Fill it in, or remove the row.")
            columns[heading] = cells.to_numpy(None if cells.dtype.kind in "iuf" else str)
        elif cells.dtype.kind in "biufc":
            columns[heading] = cells.to_numpy(complex if cells.dtype.kind == "c" else float)
        else:
            words = cells.astype(str).str.strip().str.casefold()
            numbers = pd.to_numeric(words.replace({"true": "1", "false": "0"}), errors="coerce")
            is_text = (numbers.isna() & cells.notna() & ~words.isin(["", "nan", "na"])).to_numpy()
            if numbers.isna().all() and not words.str.fullmatch(r"\W*\d+[.,]\d+\W*").any():
                texts.append(heading)
            elif is_text.any():
                raise BayesGumError(
                    f"column {heading} holds {str(cells.iloc[is_text.argmax()])[:40]!r} in row "
                    f"{is_text.argmax() + 1} of the draws, which is not a number. Mend that cell."
                )
            else:
                columns[heading] = numbers.to_numpy(float)
    chains = read_columns(columns, is_one_chain)
    # What stands in brackets in a heading is an index or a label at least as often as a unit.
    chains.units = {name: units[name] for name in chains.quantities if name in units}
    chains.units = {name: x for name, x in chains.units.items() if not set(name) & set("[(/")}
    if texts:
        chains.notes.append(f"Columns without numbers were left out: {listing(texts)}.")
    return chains


def _format_heading(heading: Any) -> str:
    """Write a heading as text. ArviZ's own frames have ("posterior", "theta[0]", label)."""
    if isinstance(heading, tuple) and heading[:1] == ("posterior",):
        return str(heading[1])
    if isinstance(heading, tuple) and heading and heading[0] in ("sample_stats", "log_likelihood"):
        return str(heading[1]) + "__" * (heading[1] not in ("diverging", "energy"))
    return str(heading[0] if isinstance(heading, tuple) and "[" in str(heading[0]) else heading)


def read_columns(columns: Mapping[str, Array], is_one_chain: bool, **details: Any) -> Chains:
    """Sort the rows of a table into chains, and gather the elements of its vectors."""
    if found := [name for name in _NOT_OF_CHAINS if name in columns]:
        raise BayesGumError(
            f"the column {found[0]} shows an approximation or weighted draws, not the chains of a "
            "sampler. Give the output of MCMC."
        )
    is_stan = "lp__" in columns
    chain = find_chain_column(columns)
    if chain is None and not is_one_chain and not (is_stan and "accept_stat__" in columns):
        raise BayesGumError(
            "this does not look like a sampler's output: no column is named chain (the columns are "
            f"{listing(columns) or 'empty'}). Add one, with the same number in every row if there "
            "is one chain."
        )
    size = len(next(iter(columns.values()), ()))
    if not size:
        raise BayesGumError("there are no draws. Give the output of a sampler that has finished.")
    names, index = np.unique(columns[chain] if chain else np.zeros(size), return_inverse=True)
    labels = [f"{x:g}" if isinstance(x, float) else str(x) for x in names.tolist()]
    lengths = np.bincount(index)
    if np.ptp(lengths):
        short, long = lengths.argmin(), lengths.argmax()
        raise BayesGumError(
            f"the chains have unequal lengths: chain {labels[short]} has {lengths[short]:,} draws, "
            f"and chain {labels[long]} has {lengths[long]:,}. If the table was cut off, copy it "
            "again; otherwise cut all the chains to the shortest."
        )
    order = np.argsort(index, kind="stable").reshape(len(labels), -1)
    counters = [name for name in columns if _is_counter(name, columns[name], order)]
    if counters:
        best = min(counters, key=lambda name: _simplify(name) not in _DRAW_HEADINGS)
        order = np.take_along_axis(order, np.argsort(columns[best][order], axis=1), axis=1)
    arrays = {name: x[order] for name, x in columns.items() if name not in {chain, *counters}}
    quantities, statistics = separate_statistics(arrays)
    gathered, stan_names = _gather_elements(quantities, is_stan)
    chains = assemble(
        gathered,
        statistics,
        stan_names=stan_names,
        labels=labels if chain else [],
        is_ensemble=chain is not None and _simplify(chain) == "walker",
        **details,
    )
    if vectors := [x for x in chains.quantities if x not in columns and f"{x}.1" in columns]:
        chains.notes.append(f"Indices count from 0, so Stan's {vectors[0]}.1 is {vectors[0]}[0].")
    elif is_stan and any(name not in columns for name in chains.quantities):
        chains.notes.append("Indices count from 0, where Stan's count from 1.")
    return chains


def _is_counter(heading: str, values: Array, order: Array) -> bool:
    """Tell whether a column only numbers the draws. `order` holds the rows of each chain."""
    if (name := _simplify(heading)) not in (*_DRAW_HEADINGS, *_COUNTER_HEADINGS):
        return False
    if values.dtype.kind not in "iuf" or (values % 1 != 0).any():
        return False
    repeats = np.diff(np.sort(values[order], axis=1)) == 0
    if repeats.any() and name in _DRAW_HEADINGS:
        raise BayesGumError(
            f"a chain has two rows with the same {heading}. Give each chain a number of its own, "
            "and each draw one row, with a column for each quantity."
        )
    return not repeats.any()


def _gather_elements(
    columns: Mapping[str, Array], is_stan: bool
) -> tuple[dict[str, Array], dict[str, str]]:
    """Make one array of Stan's x.1, x.2, ..., or of x[0], x[1], ..., if no element is missing.

    Columns x[1], x[2], ... stay scalars under those names. In a vector, whose indices count from
    0, x[1] would be another column than the table calls so. Also return the element that each of
    Stan's headings became.
    """
    groups: dict[str, dict[tuple[int, ...], str]] = {}
    for heading in columns:
        match = _ELEMENT.fullmatch(heading) or (is_stan and _STAN_ELEMENT.fullmatch(heading))
        if match and (name := match[1] + (match[3] or "")) not in columns:
            first = int(match.re is _STAN_ELEMENT)
            place = tuple(int(digits) - first for digits in re.findall(r"\d+", match[2]))
            if groups.setdefault(name, {}).setdefault(place, heading) == heading:
                continue
        groups[heading] = {(): heading}
    gathered, stan_names = {}, {}
    for name, headings in groups.items():
        shape = tuple(max(indices) + 1 for indices in zip(*headings, strict=False))
        is_whole = math.prod(shape) == len(headings) and set(np.ndindex(*shape)) == set(headings)
        if shape and is_whole:
            stacked = np.stack([columns[headings[place]] for place in np.ndindex(*shape)], axis=-1)
            gathered[name] = stacked.reshape(*stacked.shape[:2], *shape)
            for place, heading in headings.items():
                if not heading.endswith("]"):
                    stan_names[heading] = f"{name}[{','.join(map(str, place))}]"
        else:
            gathered.update({heading: columns[heading] for heading in headings.values()})
    return gathered, stan_names
