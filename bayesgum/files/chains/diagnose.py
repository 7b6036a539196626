"""`diagnose`: find out what kind of chains were given, read them, and judge them."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, whole_number
from bayesgum._util.arrays import Array
from bayesgum._util.atomic import as_path
from bayesgum._util.progress import Progress, silent
from bayesgum.analysis.chains.record import Chains
from bayesgum.analysis.chains.result import MIN_DRAWS, build_result
from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.files.chains import arrays, columns, objects
from bayesgum.files.chains.text import read_text_file
from bayesgum.files.checks import locate_errors
from bayesgum.graph.coords.dimension import are_equal
from bayesgum.graph.node import element_names
from bayesgum.results.diagnosed import DiagnosedResult
from bayesgum.results.sampled import SampledResult
from bayesgum.results.warning import emit_warnings


@checked_call
def diagnose(chains: Any, *, names: Any = None, warmup: int | None = None) -> DiagnosedResult:
    """Judge the convergence of any sampler's chains, and return them as a result.

    The checks are R-hat, bulk and tail ESS, stuck chains and far starts; divergences, tree depth
    and E-BFMI where they were recorded; and the autocorrelation time of an ensemble. Without the
    model, a mode that every chain missed cannot be seen.

    Parameters
    ----------
    chains : object, path, or list of them
        An ArviZ DataTree or InferenceData, or its netCDF file; CmdStan's CSV files; a mapping of
        names to arrays of shape (chain, draw, ...); a DataFrame or a file with a ``chain`` column;
        or an emcee sampler. The chains of a list are put together.
    names : str or list of str, optional
        The quantities or elements to keep; by default all. An element keeps the name that chooses
        it: ``"x[0]"``, which counts from 0, ``"x[PTB]"`` by its label, or ``"x.1"`` as in Stan's
        file. For draws that have no names, as emcee's, one name for each parameter.
    warmup : int, optional
        The draws to leave out at the start of each chain, after any that are marked as warm-up.

    Returns
    -------
    DiagnosedResult
        A posterior with its `diagnostics`. ``report(None, result, path)`` writes its report.

    Warns
    -----
    BayesGumWarning
        If the chains did not converge, have tails too heavy for a u, or were stored too coarsely;
        or if a quantity has NaN or infinite draws, and so is left out.

    Notes
    -----
    Columns ``x[0]``, ``x[1]``, ... become a vector. Columns ``x[1]``, ``x[2]``, ... stay scalars
    under those names, so that no name changes its meaning. In a table or a plain mapping, a name
    that ends in ``__`` is the sampler's. So are the names that PyMC, NumPyro and Turing use, such
    as ``energy``, but only beside a flag of divergences. Chains keep the labels that their source
    gives them; otherwise files count from 1, and arrays from 0.

    A chain needs 10 draws. The limits are 100,000 scalar quantities; 250 million numbers, or a
    third of the memory; and 1,000 MB for a text file, or 200 MB unless it holds only numbers
    between commas. A run is refused if its log density is NaN, or if nothing varies once undefined
    quantities are left out.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC. arXiv:1903.08008.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> result = bg.diagnose({"mu": np.random.default_rng(1).normal(5, 2, size=(4, 1000))})
    >>> result.diagnostics.converged, result["mu"]
    (True, mu = 5.0, u = 2.0)
    """
    result = evaluate_chains(chains, names, warmup)
    emit_warnings(result.warnings)
    return result


def evaluate_chains(
    source: Any, names: Any, warmup: Any, progress: Progress = silent
) -> DiagnosedResult:
    """Do the work of `diagnose`, without emitting the warnings."""
    count = 0 if warmup is None else whole_number(warmup, "warmup", 0)
    wanted = _check_names(names)
    source = getattr(getattr(source, "runset", None), "csv_files", source)  # CmdStanPy's fit.
    is_list = isinstance(source, list | tuple) and not any(map(_is_array, source))
    sources = list(source) if is_list else [source]
    if not sources:
        raise BayesGumError("diagnose: the list of chains is empty. Check the names of the files.")
    places = [
        os.fspath(x) if _is_path(x) else f"diagnose: item {i}" if is_list else "diagnose"
        for i, x in enumerate(sources)
    ]
    parts, draws = [], 0
    for place, item in zip(places, sources, strict=True):
        with locate_errors(place):
            parts.append(part := _select(_read(item, wanted, len(sources) > 1), wanted))
            draws += math.prod(part.shape)
            arrays.require_size(
                sum(math.prod(x.shape[2:]) for x in part.quantities.values()), draws
            )
        _require_alike(parts[0], part, places[0].removeprefix("diagnose: "), place)
    with locate_errors(places[0] if len(places) == 1 else "diagnose"):
        return build_result(_discard(_join(parts), count), progress)


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_array(source: Any) -> bool:
    return isinstance(source, np.ndarray | list | tuple | float | int)


def _check_names(names: Any) -> list[str] | None:
    if names is None:
        return None
    listed = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
    are_texts = all(isinstance(name, str) and name.strip() for name in listed)
    if not listed or not are_texts or len(set(listed)) < len(listed):
        raise BayesGumError(f"names: got {repr(names)[:60]}. Give a list of different names.")
    return listed


def _read(source: Any, names: list[str] | None, is_one_chain: bool) -> Chains:
    """Read one source of any kind. One of several may be a table that has no chain column."""
    import pandas as pd
    import xarray as xr

    if _is_path(source):
        return _read_file(source, names, is_one_chain)
    if isinstance(source, SampledResult):
        return objects.read_result(source, names)
    if isinstance(source, pd.DataFrame):
        return columns.read_frame(source, is_one_chain)
    if isinstance(source, xr.DataTree) or type(source).__name__ == "InferenceData":
        return objects.read_groups(objects.list_groups(source), names)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "x")
    if isinstance(source, xr.Dataset):
        return objects.read_groups({"posterior": source}, names)
    if isinstance(source, Mapping):
        if isinstance(posterior := source.get("posterior"), Mapping):
            return objects.read_mapping(posterior, source.get("sample_stats"))
        chain = columns.find_chain_column(map(str, source))
        if chain and all(np.ndim(x) == 1 and len(x) == len(source[chain]) for x in source.values()):
            return columns.read_frame(pd.DataFrame(dict(source)))
        return objects.read_mapping(source)
    if hasattr(source, "get_chain"):
        return objects.read_ensemble(source, names)
    if _is_array(source):
        draws = objects.read_mapping({"x": source}).quantities
        return arrays.assemble(objects.name_columns(draws["x"], names) if names else draws, {})
    raise BayesGumError(
        f"got {type(source).__name__}, which is not a sampler's output. Give an ArviZ DataTree or "
        "InferenceData, files, a mapping of arrays, a table with a chain column, or an emcee "
        "sampler."
    )


def _read_file(source: Any, names: list[str] | None, is_one_chain: bool) -> Chains:
    path, start = as_path(source), b""
    with contextlib.suppress(OSError):  # The reader of text says what is wrong.
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(4)
    if start == b"\x89HDF":
        chains = objects.read_hdf5_file(path, names)
    elif path.suffix in (".npy", ".npz") and start in (b"\x93NUM", b"PK\x03\x04"):
        raise BayesGumError(
            "this is a file of NumPy's, which does not say what its axes are. Open it with "
            "numpy.load, and give diagnose its arrays in the shape (chain, draw, ...)."
        )
    else:
        chains = read_text_file(path, is_one_chain)
    with path.open("rb") as file:
        chains.files[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return chains


def _select(chains: Chains, names: list[str] | None) -> Chains:
    """Keep the named quantities or elements. "x" also stands for scalars named x[1], x[2], ...

    An element keeps the name by which it was chosen: x[0], x[PTB] by its label, or Stan's x.1.
    """
    if names is None:
        return chains
    available, kept, units = chains.quantities, {}, dict(chains.units)

    @functools.cache
    def index_elements(stem: str) -> dict[str, Array]:
        if stem not in available:
            return {}
        by_label = chains.split_elements(stem)
        positions = element_names(stem, available[stem].shape[2:])
        return {**by_label, **dict(zip(positions, by_label.values(), strict=True))}

    for name in names:
        stem = chains.stan_names.get(name, name).rpartition("[")[0]
        elements = index_elements(stem)
        spelling = name if name in elements else name.replace(", ", ",")
        if name in available:
            kept[name] = available[name]
        elif (element := chains.stan_names.get(name, spelling)) in elements:
            kept[spelling] = elements[element]
            units.update({spelling: units[stem]} if stem in units else {})
        elif parts := [
            x for x in available if x.startswith((f"{name}[", f"{name}.real", f"{name}.imag"))
        ]:
            kept.update({part: available[part] for part in parts})
        else:
            advice = suggestion(name, elements or [*available, *chains.stan_names])
            if elements:
                advice = f"Indices in brackets count from 0. {advice}"
            raise BayesGumError(f"there is no quantity {name!r}. {advice}")
    return replace(chains, quantities=kept, units=units)


def _require_alike(first: Chains, other: Chains, first_place: str, place: str) -> None:
    """Refuse a source that cannot be more chains of the same run as the first."""
    ours, theirs = ({n: x.shape[2:] for n, x in each.quantities.items()} for each in (first, other))
    if ours != theirs:
        differing = [name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name)]
        raise BayesGumError(
            f"{place}: its columns differ from those of {first_place}, in {listing(differing)}. "
            "Give the chains of one model."
        )
    if first.shape[1] != other.shape[1]:
        raise BayesGumError(
            f"{place}: the chains have unequal lengths: {other.shape[1]:,} draws here, and "
            f"{first.shape[1]:,} in {first_place}. Give chains of one length, or each by itself."
        )
    for name in ours:
        if not are_equal(first.axes.get(name, ()), other.axes.get(name, ())):
            raise BayesGumError(
                f"{place}: the labels of {name} differ from those in {first_place}. Give the same "
                "labels, in one order."
            )
    if first.units != other.units:
        raise BayesGumError(f"{place}: its units differ from those of {first_place}. Convert them.")


def _join(parts: Sequence[Chains]) -> Chains:
    """Put the chains of several sources together, and give each a label."""
    labels = [label for part in parts for label in part.labels]
    count = sum(part.shape[0] for part in parts)
    if len(set(labels)) < count:
        first = int(all(part.files for part in parts) and len(parts) > 1)
        labels = [str(first + index) for index in range(count)]
    if len(parts) == 1:
        return replace(parts[0], labels=labels)
    files: dict[str, str] = {}
    for index, part in enumerate(parts, start=1):
        files.update({f"{x} ({index})" if x in files else x: y for x, y in part.files.items()})
    # What only some chains recorded, or set otherwise than the rest, is not known of the run.
    recorded = [key for key in parts[0].statistics if all(key in x.statistics for x in parts)]
    faults = [fault for part in parts for fault in part.faults]
    if "diverging" not in recorded and any(np.any(x.statistics.get("diverging")) for x in parts):
        faults.append("Some chains diverged, and others did not record it. Diagnose them apart.")
    return replace(
        parts[0],
        quantities={
            n: np.concatenate([x.quantities[n] for x in parts]) for n in parts[0].quantities
        },
        statistics={key: np.concatenate([x.statistics[key] for x in parts]) for key in recorded},
        labels=labels,
        settings={
            key: value
            for key, value in parts[0].settings.items()
            if all(part.settings.get(key) == value for part in parts)
        },
        notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
        files=files,
        faults=faults,
    )


def _discard(chains: Chains, count: int) -> Chains:
    """Leave out the draws that the user calls warm-up."""
    if not count:
        return chains
    if count > chains.shape[1] - MIN_DRAWS:
        raise BayesGumError(
            f"a warmup of {count:,} leaves too few of each chain's {chains.shape[1]:,} draws. Give "
            "a smaller one. What the sampler marked as warm-up is left out already."
        )
    chains.settings["discarded"] = count
    return chains.without_first(
        count, f"The first {count:,} draws of each chain were left out, as asked."
    )
