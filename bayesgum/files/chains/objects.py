"""Chains in ArviZ's layout, in mappings of arrays and in emcee's samplers; and their HDF5 files."""

from __future__ import annotations

import contextlib
import math
import re
import sys
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.analysis.chains.record import Chains
from bayesgum.errors import BayesGumError, listing
from bayesgum.files.chains import arrays
from bayesgum.graph.coords.dimension import Dimension, Labels, as_labels, read_dimension
from bayesgum.results.diagnostics import list_hidden_faults
from bayesgum.results.sampled import PosteriorResult, SampledResult
from bayesgum.results.storage import load

#: The attributes in which PyMC, nutpie and ArviZ's converters record each setting.
_ATTRIBUTES = {"warmup": "tuning_steps", "max_depth": "max_tree_depth"}


def read_groups(groups: Mapping[str, Any], names: Collection[str] | None) -> Chains:
    """Read ArviZ's groups, each an xarray Dataset. Only what `names` asks for is loaded."""
    if "posterior" not in groups:
        raise BayesGumError(
            f"there is no group named posterior (found: {listing(groups) or 'none'}), so these are "
            "not a sampler's chains. Give what the sampler returned."
        )
    posterior = groups["posterior"]
    if "chain" in posterior.indexes and "chain" not in posterior.dims:  # Stacked, by az.extract.
        posterior = posterior.unstack()
    if "draw" in posterior.dims and "chain" not in posterior.dims:
        posterior = posterior.expand_dims("chain")
    sampled = _select_sampled(posterior)
    if not sampled:
        raise BayesGumError(
            "no variable has the dimensions chain and draw, so these are not a sampler's chains. "
            "Rename its dimensions to those."
        )
    # PyMC and nutpie end the names of their transformed copies in two underscores.
    wanted = arrays.find_wanted((name for name in sampled if not name.endswith("__")), names)
    elements = sum(math.prod(sampled[name].shape[2:]) for name in wanted)
    arrays.require_size(elements, posterior.sizes["chain"] * posterior.sizes["draw"])
    statistics, attrs = {}, dict(posterior.attrs)
    if (recorded := groups.get("sample_stats")) is not None:
        attrs = {**recorded.attrs, **attrs}
        if "chain" in recorded.dims and "draw" in recorded.dims:
            # The user may have cut or thinned the posterior alone.
            with contextlib.suppress(KeyError, ValueError):
                recorded = recorded.sel({x: posterior.indexes[x] for x in ("chain", "draw")})
            if all(recorded.sizes[x] == posterior.sizes[x] for x in ("chain", "draw")):
                statistics = {name: x.values for name, x in _select_sampled(recorded).items()}
    chains = arrays.assemble(
        {name: sampled[name].values for name in wanted},
        statistics,
        labels=[str(label) for label in posterior["chain"].values.tolist()],
        is_ensemble=attrs.get("inference_library") == "emcee",
        units={n: str(sampled[n].attrs["units"]) for n in wanted if "units" in sampled[n].attrs},
        axes={name: _read_axes(posterior, sampled[name].dims[2:]) for name in wanted},
        settings=_describe_run(attrs),
    )
    if others := [str(name) for name in posterior.data_vars if str(name) not in sampled]:
        chains.notes.append(f"Not numbers by chain and draw, so left out: {listing(others)}.")
    if "warmup_posterior" in groups and (count := groups["warmup_posterior"].sizes.get("draw")):
        chains.settings.setdefault("warmup", int(count))
        chains.notes.append(f"The {count:,} warm-up draws of each chain were left out.")
    return chains


def _select_sampled(dataset: Any) -> dict[str, Any]:
    """Return the variables that hold numbers by chain and draw, with those axes first."""
    return {
        str(name): x.transpose("chain", "draw", ...)
        for name, x in dataset.data_vars.variables.items()
        if {"chain", "draw"} <= set(x.dims) and x.dtype.kind in "biufc"
    }


def _read_axes(dataset: Any, dims: Sequence[Any]) -> Labels:
    """Read the labels of these dimensions. ArviZ's default ones, and any unfit, count as none."""

    def read(dim: Any) -> Dimension | None:
        if dim in dataset.indexes and not re.search(r"_dim_\d+$", str(dim)):
            with contextlib.suppress(BayesGumError):
                return read_dimension(dim, dataset[dim], "diagnose")
        return None

    return as_labels(map(read, dims))


def _describe_run(attrs: Mapping[str, Any]) -> dict[str, Any]:
    run: dict[str, Any] = {}
    if library := attrs.get("inference_library"):
        run["software"] = f"{library} {attrs.get('inference_library_version', '')}".strip()
    for key, name in _ATTRIBUTES.items():
        if str(attrs.get(name)).isdecimal():
            run[key] = int(attrs[name])
    return run


def list_groups(tree: Any) -> dict[str, Any]:
    """Return the groups of a DataTree or an InferenceData, as Datasets."""
    if not hasattr(tree, "children"):
        return {name: tree[name] for name in tree.groups()}
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    # The posterior may be given by itself.
    if not groups and tree.name in (None, "posterior"):
        groups["posterior"] = tree.to_dataset()
    if "posterior" in groups:
        groups["posterior"] = groups["posterior"].assign_attrs(
            {**tree.attrs, **groups["posterior"].attrs}
        )
    return groups


def read_mapping(mapping: Mapping[Any, Any], statistics: Mapping[Any, Any] | None = None) -> Chains:
    """Read arrays of shape (chain, draw, ...). One with a single axis is one chain."""

    def convert(values: Mapping[Any, Any]) -> dict[str, Array]:
        return {str(name): _as_chains(str(name), x) for name, x in values.items()}

    units = {str(name): str(x.units) for name, x in mapping.items() if hasattr(x, "magnitude")}
    if statistics is not None:
        return arrays.assemble(convert(mapping), convert(statistics), units=units)
    quantities, found = arrays.separate_statistics(convert(mapping))
    return arrays.assemble(quantities, found, units=units)


def _as_chains(name: str, values: Any) -> Array:
    is_labelled = {"chain", "draw"} <= set(getattr(values, "dims", ()))
    values = values.transpose("chain", "draw", ...) if is_labelled else values
    x = arrays.convert_to_numbers(name, getattr(values, "magnitude", values))
    if x.ndim == 0:
        raise BayesGumError(
            f"{name} is one number, not draws. Give an array of shape (chain, draw)."
        )
    if x.ndim > 1 and x.shape[0] > x.shape[1] and not is_labelled:
        raise BayesGumError(
            f"{name} has the shape {x.shape}, which would be {x.shape[0]:,} chains of "
            f"{x.shape[1]:,} draws. Put the chains first and the draws second, with x[None] for "
            "one chain. If that is what it is, give an xarray Dataset. For emcee, give the sampler "
            "itself, so that its walkers are judged as an ensemble."
        )
    return np.atleast_2d(x)


def name_columns(draws: Array, names: Collection[str] | None) -> dict[str, Array]:
    """Give names to the last axis of draws of shape (chain, draw, parameter); by default x."""
    if names is None:
        return {"x": draws}
    columns = draws.reshape(*draws.shape[:2], -1)
    if len(names) != columns.shape[2]:
        raise BayesGumError(
            f"there are {columns.shape[2]} parameters, but {len(names)} names. Give one for each."
        )
    return dict(zip(names, np.moveaxis(columns, 2, 0), strict=True))


def read_ensemble(sampler: Any, names: Collection[str] | None) -> Chains:
    """Read a sampler or a backend of emcee, or any other with its `get_chain`."""
    try:
        steps = np.asarray(sampler.get_chain())
    except AttributeError:  # Its way of saying that nothing is stored.
        steps = np.empty(0)
    if steps.ndim != 3 or not steps.size:
        raise BayesGumError("the sampler holds no draws. Run it first, with store=True.")
    walkers, library = steps.swapaxes(0, 1), type(sampler).__module__.partition(".")[0]
    if own := getattr(sampler, "parameter_names", None):
        quantities = {name: walkers[..., index] for name, index in own.items()}
    else:
        quantities = name_columns(walkers, names)
    settings = {}
    if version := getattr(sys.modules.get(library), "__version__", None):
        settings["software"] = f"{library} {version}"
    accepted = float(np.mean(getattr(sampler, "acceptance_fraction", np.nan)))
    rate = {"acceptance_rate": accepted} if 0 <= accepted <= 1 else {}
    return arrays.assemble(quantities, {}, is_ensemble=True, settings={**settings, **rate})


def read_hdf5_file(path: Path, names: Collection[str] | None) -> Chains:
    """Read ArviZ's netCDF file, or that of emcee's HDF backend."""
    import h5py
    import xarray as xr

    try:
        with h5py.File(path, "r") as file:
            if "mcmc/chain" in file:
                return _read_emcee_group(file["mcmc"], names)
        options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort", **options) as tree:
            chains, is_ours = read_groups(list_groups(tree), names), "bayesgum_format" in tree.attrs
    except (BayesGumError, MemoryError):
        raise
    except Exception as error:  # HDF5 and the parsers behind it have no common base.
        cause = str(error).partition("(")[0].strip()[:80] or type(error).__name__
        raise BayesGumError(
            f"the file is cut off, damaged, or not ArviZ's ({cause}). Copy it again, or save the "
            "chains anew."
        ) from None
    return _keep_hidden_faults(chains, load(path)) if is_ours else chains


def read_result(result: SampledResult, names: Collection[str] | None) -> Chains:
    """Read one of our own results."""
    return _keep_hidden_faults(read_groups(list_groups(result.to_datatree()), names), result)


def _keep_hidden_faults(chains: Chains, result: SampledResult) -> Chains:
    """Keep what our own verdict found with the model, such as that the posterior is improper."""
    if isinstance(result, PosteriorResult):
        chains.faults += list_hidden_faults(result.diagnostics)
    return chains


def _read_emcee_group(group: Any, names: Collection[str] | None) -> Chains:
    # The file has room for all the steps that were asked for, of which only some may be done.
    steps, (_, walkers, size) = int(group.attrs["iteration"]), group["chain"].shape
    arrays.require_size(size, steps * walkers)
    quantities = name_columns(group["chain"][:steps].swapaxes(0, 1), names)
    software = f"emcee {group.attrs.get('version', '')}".strip()
    return arrays.assemble(quantities, {}, is_ensemble=True, settings={"software": software})
