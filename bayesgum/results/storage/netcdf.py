"""Saving and loading results as netCDF files, in the format that docs/storage.md describes.

Whatever the public groups do not hold goes into the group ``bayesgum``: numbers as named arrays,
and the rest as a JSON record.
"""

from __future__ import annotations

import hashlib
import importlib.metadata
import json
import os
import platform
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.atomic import as_path, check_writable, write_atomically
from bayesgum.errors import BayesGumError
from bayesgum.model.carried import DerivedInput
from bayesgum.model.serialisation import model_as_data, model_from_data
from bayesgum.results.components import Components
from bayesgum.results.convolution import ConvolutionResult, pack_tables, unpack_tables
from bayesgum.results.datatree import escape_text, escape_variable_name
from bayesgum.results.diagnosed import ChainDiagnostics, DiagnosedResult
from bayesgum.results.diagnostics import Diagnostics
from bayesgum.results.gum import Fit, GumResult
from bayesgum.results.layout import Layout
from bayesgum.results.monte_carlo import MonteCarloResult
from bayesgum.results.result import Result
from bayesgum.results.sampled import PosteriorResult, SampledResult
from bayesgum.results.storage.bins import pack_bins, unpack_bins
from bayesgum.results.warning import ResultWarning
from bayesgum.version import __version__

if TYPE_CHECKING:
    import xarray as xr

#: The newest format. Each result is written in the oldest one that holds it.
FORMAT = 3
#: We write no compression, so a file that claims to hold more than this many times its size, plus
#: this many bytes, is damaged. Reading it could exhaust the memory.
_MAX_EXPANSION, _MAX_EXTRA_BYTES = 100, 2**28
_LIBRARIES = ("numpy", "scipy", "pytensor", "pymc", "nutpie", "arviz-stats", "pint", "xarray")
#: The attributes that go into the record as they are, and come back as constructor arguments.
_PLAIN_FIELDS = {
    "gum": ("order", "moments", "scales"),
    "monte_carlo": ("seed", "trials", "design", "p", "stabilised", "digits", "unsettled"),
    "convolution": (),
    "posterior": ("seed", "chains", "unsettled"),
}


def get_versions(result: Result) -> dict[str, str]:
    """Return the versions of the software that made the result, even if it was loaded."""
    own = {"bayesgum": __version__, "python": platform.python_version()}
    return result.versions or own | {name: importlib.metadata.version(name) for name in _LIBRARIES}


def save(result: Any, path: Any) -> None:
    """Write a result and its model to `path`, whole or not at all."""
    import xarray as xr

    check_writable(path)
    structure, numbers = model_as_data(result.model)
    keys = ("id", "method", *_PLAIN_FIELDS[result.method])
    record = {key: getattr(result, key) for key in keys}
    record.update(warnings=list(map(vars, result.warnings)), versions=get_versions(result))
    arrays = {"numbers": numbers, **_pack_method_fields(result, record)}
    groups = {**_build_arviz_groups(result), "summary": _build_summary(result)}
    record["checksums"] = {name: _hash_group(name, group) for name, group in groups.items()}
    texts = {
        "model": json.dumps(structure, allow_nan=False),
        "result": json.dumps(record, allow_nan=False),
    }
    variables: dict[str, Any] = {
        name: ([f"{name}_{axis}" for axis in range(x.ndim)], x) for name, x in arrays.items()
    }
    variables.update({name: ((), text) for name, text in texts.items()})
    attrs = {
        "bayesgum_format": _choose_format(result, record, texts["model"]),
        "method": result.method,
        "sha256": _compute_checksum(texts, arrays, result._draws if "posterior" in groups else []),
    }
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=attrs), **groups, "bayesgum": xr.Dataset(variables)}
    )
    # HDF5 writes to memory, because a full disk under it can crash the process.
    write_atomically(path, tree.to_netcdf(engine="h5netcdf"))


def _choose_format(result: Any, record: dict[str, Any], model_text: str) -> int:
    """Return the oldest format whose readers would not misread the result."""
    if any(item.stated_dof is not None for item in result.model.inputs.values()):
        return 3
    if any(group.inputs[0].shape for group in result.model.correlated):
        return 3
    if any(isinstance(item, DerivedInput) for item in result.model.named.values()):
        return 3
    if result.method == "gum" and result._components.is_sparse:
        return 3
    if result.method == "convolution" or isinstance(result, DiagnosedResult):
        return 3
    if getattr(result, "constrained", False) or any(
        o.is_exact.any() for o in result.model.observations
    ):
        return 3
    # Observations with these keys, also within earlier results, would pass for plain normal ones.
    if '"recording": {' in model_text or '"factor": null, "correlation": ' in model_text:
        return 3
    if "binned" in record and result._binned.covariance is None:
        return 3
    return 2 if "binned" in record else 1


def _pack_method_fields(result: Any, record: dict[str, Any]) -> dict[str, Any]:
    """Return the arrays that only this method's result has. Add its other fields to `record`."""
    if result.method == "gum":
        sources = result._components.sources
        record.update(fit=result.fit and vars(result.fit), sources=[x[:2] for x in sources])
        return {
            "values": result._values,
            **({} if result._shifts is None else {"shifts": result._shifts}),
            **result._components.as_arrays(),
            "dof": result._dof,
            # JSON has no infinity, so these go with the arrays.
            "source_dof": np.array([dof for _, _, dof in sources], dtype=float),
        }
    if result.method == "convolution":
        return pack_tables(result)
    if result.method == "posterior":
        fields = dict(vars(result.diagnostics))
        del fields["captions"]
        columns, k = fields.pop("columns"), fields.pop("pareto_k")
        record.update(diagnostics=fields, columns=list(columns), log_evidence=result.log_evidence)
        record["settings"] = result._settings
        return {
            "diagnostics": np.array(list(columns.values())),
            "pareto_k": np.array([] if k is None else [k]),
        }
    record.update(batch=result._batch, constrained=result.constrained)
    if result._skipped_joint:
        record["skipped_joint"] = True
    bins = {} if result._binned is None else pack_bins(result._binned, record)
    return {"errors": result._estimate_errors(), **bins}


def _unpack_method_fields(
    tree: xr.DataTree, record: dict[str, Any], arrays: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """Return the class of the stored result, and the arguments that only its constructor takes."""
    if record["method"] == "gum":
        blocks = zip(record["sources"], arrays["source_dof"].tolist(), strict=True)
        sources = tuple((name, size, dof) for (name, size), dof in blocks)
        return GumResult, {
            "values": arrays["values"],
            "components": Components.from_arrays(arrays, sources),
            "dof": arrays["dof"],
            "shifts": arrays.get("shifts"),
            "fit": record["fit"] and Fit(**record["fit"]),
        }
    if record["method"] == "convolution":
        return ConvolutionResult, unpack_tables(arrays)
    if record["method"] == "posterior":
        fields: dict[str, Any] = {
            key: tuple(x) if isinstance(x, list) else x for key, x in record["diagnostics"].items()
        }
        fields["columns"] = dict(zip(record["columns"], arrays["diagnostics"], strict=True))
        fields["pareto_k"] = next(iter(arrays["pareto_k"].tolist()), None)
        statistics = {str(name): x.values for name, x in tree["sample_stats"].data_vars.items()}
        # Files from before version 0.3 have no evidence.
        log_evidence = record.get("log_evidence")
        is_own = "checks" not in fields
        return PosteriorResult if is_own else DiagnosedResult, {
            "diagnostics": (Diagnostics if is_own else ChainDiagnostics)(**fields),
            "statistics": statistics,
            "settings": record.get("settings"),
            "log_evidence": log_evidence and tuple(log_evidence),
        }
    bins = unpack_bins(record, arrays) if "binned" in record else None
    return MonteCarloResult, {
        "batch": record["batch"],
        "binned": bins,
        "errors": arrays["errors"],
        "constrained": record.get("constrained", False),
        "skipped_joint": record.get("skipped_joint", False),
    }


def _build_arviz_groups(result: Any) -> dict[str, xr.Dataset]:
    """Build the groups that ArviZ reads. Only a sampled result has any."""
    if not isinstance(result, SampledResult):
        return {}
    groups = {"posterior": result._split_chains()}
    if isinstance(result, PosteriorResult):
        groups["sample_stats"] = result._statistics
    tree = result._build_datatree(groups, copy=False)
    return {name: node.to_dataset() for name, node in tree.children.items()}


def _build_summary(result: Result) -> xr.Dataset:
    """Build the table of values, u and 95 % intervals that other programs can read."""
    import xarray as xr

    estimates = [result[name] for name in result]
    columns: dict[str, Any] = {
        "value": np.concatenate([np.ravel(e.value) for e in estimates]),
        "u": np.concatenate([np.ravel(e.u) for e in estimates]),
    }
    if result.supports(0.95):
        ends = [np.reshape(e.interval(0.95), (2, -1)) for e in estimates]
        columns["low"], columns["high"] = np.hstack(ends)
    units = [e.unit or "" for e in estimates for _ in range(np.size(e.value))]
    columns["unit"] = np.array(list(map(escape_text, units)), dtype=object)
    variables = {key: ("element", x) for key, x in columns.items()}
    return xr.Dataset(variables, {"element": list(map(escape_text, result.elements))})


def _compute_checksum(texts: dict[str, str], arrays: dict[str, Any], draws: Any) -> str:
    """Hash the texts, the arrays in the order of their names, and each row of the draws."""
    digest = hashlib.sha256("".join(texts.values()).encode())
    for array in [*(arrays[name] for name in sorted(arrays)), *draws]:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()


def _hash_group(name: str, group: xr.Dataset) -> str:
    """Hash a public group: its attributes, and each variable's name, axes, attributes and values.

    The draws' values are left out, since the file's own checksum covers them.
    """

    def describe(*items: Any) -> bytes:
        return json.dumps(items, sort_keys=True, default=str).encode()

    digest = hashlib.sha256(describe(group.attrs))
    for key in sorted(group.variables, key=str):
        variable = group.variables[key]
        digest.update(describe(key, variable.dims, variable.shape, variable.attrs))
        if variable.dtype.kind not in "biuf":
            digest.update(describe(variable.values.tolist()))
        elif name != "posterior" or key in group.coords:
            digest.update(np.ascontiguousarray(variable.values, dtype="<f8").data)
    return digest.hexdigest()


@checked_call
def load(path: Any) -> Any:
    """Read a result that `Result.save` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path-like
        The netCDF file.

    Returns
    -------
    Result
        The same kind of result that was saved, with its model. Of an external function the model
        keeps only the name, so a model that has one cannot be evaluated again.

    Raises
    ------
    BayesGumError
        If the file is missing, cut short, altered, not a saved result, or from a newer version.

    See Also
    --------
    load_model : Read a model from a TOML file.

    Examples
    --------
    >>> import tempfile
    >>> import bayesgum as bg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)})).save(f"{folder}/result.nc")
    ...     result = bg.load(f"{folder}/result.nc")
    >>> result["y"]
    y = 20.0, u = 1.0
    """
    import xarray as xr

    if not os.path.isfile(as_path(path)):
        raise BayesGumError(f"{path}: there is no such file. Check the name and the folder.")
    try:
        with xr.open_datatree(
            path, engine="h5netcdf", phony_dims="sort", decode_times=False, decode_timedelta=False
        ) as tree:
            _require_known_format(tree.attrs, path)
            size = sum(node.dataset.nbytes for node in tree.subtree)
            if size > _MAX_EXPANSION * os.path.getsize(path) + _MAX_EXTRA_BYTES:
                raise ValueError(f"it claims to hold {size:,} bytes")
            return _read_result(tree)
    except BayesGumError:
        raise
    except Exception as error:  # HDF5 and the parsers behind it have no common base.
        cause = str(error).partition("(")[0].strip()[:80] or type(error).__name__
        raise BayesGumError(
            f"{path}: the file is cut short, damaged, or not a saved result ({cause}). Copy it "
            "again, or save the result anew. A model file is opened by load_model."
        ) from None


def _require_known_format(attrs: Any, path: Any) -> None:
    if "bayesgum_format" not in attrs:
        raise BayesGumError(
            f"{path}: this netCDF file is not a saved result. Give one that save() wrote."
        )
    if int(attrs["bayesgum_format"]) > FORMAT:
        raise BayesGumError(
            f"{path}: the file has format {attrs['bayesgum_format']}, from a newer bayesgum; this "
            f"one reads up to {FORMAT}. Upgrade bayesgum."
        )


def _read_result(tree: xr.DataTree) -> Result:
    """Rebuild a result from an open file, once its checksum has been verified."""
    arrays = {str(name): x.values for name, x in tree["bayesgum"].data_vars.items()}
    texts = {name: str(arrays.pop(name).item()) for name in ("model", "result")}
    record = json.loads(texts["result"])
    model = model_from_data(json.loads(texts["model"]), arrays["numbers"])
    fields = {key: record[key] for key in _PLAIN_FIELDS[record["method"]]}
    if record["method"] in ("monte_carlo", "posterior"):
        names = Layout(model).entries
        stored: list[Any] = [
            tree["posterior"][escape_variable_name(n, names)].values for n in names
        ]
        rows = [x.reshape(x.shape[0] * x.shape[1], -1).T for x in stored]
        fields["draws"] = np.ascontiguousarray(np.concatenate(rows))
    if _compute_checksum(texts, arrays, fields.get("draws", [])) != tree.attrs["sha256"]:
        raise ValueError("its checksum does not match")
    if tree.attrs["method"] != record["method"]:
        raise ValueError("its method was altered")
    for name, checksum in record.get("checksums", {}).items():  # Files of 0.2 have none.
        if _hash_group(name, tree[name].to_dataset()) != checksum:
            raise ValueError(f"the checksum of its {name} does not match")
    kind, own_fields = _unpack_method_fields(tree, record, arrays)
    warnings = [ResultWarning(**warning) for warning in record["warnings"]]
    result: Result = kind(model, warnings, **fields, **own_fields)
    result.id, result.versions = record["id"], record["versions"]
    return result
