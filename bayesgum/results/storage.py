"""Results as netCDF files that xarray and ArviZ open by themselves. docs/storage.md has the
format.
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
from bayesgum._util.atomic import as_path, replacing
from bayesgum.errors import BayesGumError
from bayesgum.model.serialisation import model_as_data, model_from_data
from bayesgum.results.datatree import escape_variable_name
from bayesgum.results.diagnostics import Diagnostics
from bayesgum.results.gum import Components, Fit, GumResult
from bayesgum.results.monte_carlo import MonteCarloResult
from bayesgum.results.result import Layout, Result
from bayesgum.results.sampled import PosteriorResult
from bayesgum.results.stored_bins import bins_as_arrays, bins_from_arrays
from bayesgum.results.warning import ResultWarning
from bayesgum.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 2
_LIBRARIES = ("numpy", "scipy", "pytensor", "pymc", "nutpie", "arviz-stats", "pint", "xarray")
_SCALARS = {
    "gum": ("order", "moments", "scales"),
    "monte_carlo": ("seed", "trials", "design", "p", "stabilised", "digits", "unsettled"),
    "posterior": ("seed", "chains", "unsettled"),
}


def get_versions(result: Result) -> dict[str, str]:
    """Those that made the result: from its file if it was loaded."""
    found = {"bayesgum": __version__, "python": platform.python_version()}
    return result.versions or {
        **found,
        **{name: importlib.metadata.version(name) for name in _LIBRARIES},
    }


def save(result: Any, path: Any) -> None:
    import xarray as xr

    with replacing(path) as temporary:
        structure, numbers = model_as_data(result.model)
        record = {key: getattr(result, key) for key in ("id", "method", *_SCALARS[result.method])}
        record.update(
            warnings=[vars(warning) for warning in result.warnings], versions=get_versions(result)
        )
        arrays = {"numbers": numbers, **_own_parts(result, record)}
        groups = {} if result.method == "gum" else _arviz_groups(result)
        texts = {
            "model": json.dumps(structure, allow_nan=False),
            "result": json.dumps(record, allow_nan=False),
        }
        variables = {
            name: ([f"{name}_{axis}" for axis in range(x.ndim)], x) for name, x in arrays.items()
        }
        groups["bayesgum"] = xr.Dataset(
            {**variables, **{name: ((), text) for name, text in texts.items()}}
        )
        groups["summary"] = _summary(result)
        draws = [] if result.method == "gum" else [result._draws]
        attrs = {
            # Only bins differ, so other results stay readable by a reader of format 1.
            "bayesgum_format": FORMAT if "binned" in record else 1,
            "method": result.method,
            "sha256": _digest(texts, arrays, draws),
        }
        xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups}).to_netcdf(
            temporary, engine="h5netcdf"
        )


def _own_parts(result: Any, record: dict[str, Any]) -> dict[str, Any]:
    """The arrays that belong to this kind of result. Adds what is not an array to `record`."""
    if result.method == "gum":
        names, sizes, dof = (
            zip(*result._components.sources, strict=True)
            if result._components.sources
            else ((), (), ())
        )
        record.update(
            fit=result.fit and vars(result.fit), sources=list(zip(names, sizes, strict=True))
        )
        return {
            "values": result._values,
            "components": result._components.matrix,
            "dof": result._dof,
            "source_dof": np.array(dof, dtype=float),
        }
    if result.method == "posterior":
        stated = dict(vars(result.diagnostics))
        columns, k = stated.pop("columns"), stated.pop("pareto_k")
        record.update(diagnostics=stated, columns=list(columns))
        return {
            "diagnostics": np.array(list(columns.values())),
            "pareto_k": np.array([] if k is None else [k]),
        }
    record["batch"], arrays = result._batch, {"errors": result._standard_errors()}
    if result._binned is not None:
        arrays.update(bins_as_arrays(result._binned, record))
    return arrays


def _arviz_groups(result: Any) -> dict[str, xr.Dataset]:
    others = {"sample_stats": result._statistics} if result.method == "posterior" else {}
    return {
        name: node.to_dataset()
        for name, node in result._build_datatree(
            {"posterior": result._split_chains(), **others}
        ).children.items()
    }


def _summary(result: Result) -> xr.Dataset:
    import xarray as xr

    estimates = [result[name] for name in result]
    columns: dict[str, Any] = {
        key: np.concatenate([np.ravel(getattr(e, key)) for e in estimates])
        for key in ("value", "u")
    }
    if result.supports(0.95):
        columns["low"], columns["high"] = np.hstack(
            [np.reshape(e.interval(), (2, -1)) for e in estimates]
        )
    columns["unit"] = np.array(
        [e.unit or "" for e in estimates for _ in range(np.size(e.value))], dtype=object
    )
    return xr.Dataset(
        {key: ("element", x) for key, x in columns.items()}, {"element": result.elements}
    )


def _digest(texts: dict[str, str], arrays: dict[str, Any], draws: list[Any]) -> str:
    digest = hashlib.sha256("".join(texts.values()).encode())
    for array in [*(arrays[name] for name in sorted(arrays)), *(row for x in draws for row in x)]:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()


@checked_call
def load(path: Any) -> Any:
    """The result that `save` wrote to `path`, with its model."""
    import xarray as xr

    if not os.path.isfile(as_path(path)):
        raise BayesGumError(f"{path}: there is no such file. Check the name and the folder.")
    try:
        with xr.open_datatree(
            path, engine="h5netcdf", phony_dims="sort", decode_times=False, decode_timedelta=False
        ) as tree:
            _require_known_format(tree.attrs, path)
            size = sum(node.dataset.nbytes for node in tree.subtree)
            if size > 100 * os.path.getsize(path) + 2**28:
                raise ValueError(f"it claims to hold {size:,} bytes")
            return _result(tree)
    except BayesGumError:
        raise
    except Exception as error:  # HDF5 and the parsers behind it have no common base.
        raise BayesGumError(
            f"{path}: the file is cut short, damaged, or not a saved result "
            f"({str(error).partition('(')[0].strip()[:80] or type(error).__name__}). Copy it "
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


def _result(tree: xr.DataTree) -> Result:
    arrays = {str(name): x.values for name, x in tree["bayesgum"].data_vars.items()}
    texts = {name: str(arrays.pop(name).item()) for name in ("model", "result")}
    record, model = (
        json.loads(texts["result"]),
        model_from_data(json.loads(texts["model"]), arrays["numbers"]),
    )
    method, draws = record["method"], []
    if method != "gum":
        entries = Layout(model).entries
        stored: list[Any] = [
            tree["posterior"][escape_variable_name(name, entries)].values for name in entries
        ]
        draws = [np.concatenate([x.reshape(x.shape[0] * x.shape[1], -1).T for x in stored])]
    if _digest(texts, arrays, draws) != tree.attrs["sha256"]:
        raise ValueError("its checksum does not match")
    warnings = [ResultWarning(**warning) for warning in record["warnings"]]
    stated = {key: record[key] for key in _SCALARS[method]}
    result: Result
    if method == "gum":
        sources = tuple(
            (*pair, dof)
            for pair, dof in zip(record["sources"], arrays["source_dof"].tolist(), strict=True)
        )
        components, fit = (
            Components(arrays["components"], sources),
            record["fit"] and Fit(**record["fit"]),
        )
        result = GumResult(
            model,
            warnings,
            values=arrays["values"],
            components=components,
            dof=arrays["dof"],
            fit=fit,
            **stated,
        )
    elif method == "posterior":
        statistics = {str(name): x.values for name, x in tree["sample_stats"].data_vars.items()}
        result = PosteriorResult(
            model,
            warnings,
            draws=np.ascontiguousarray(draws[0]),
            diagnostics=_diagnostics(record, arrays),
            statistics=statistics,
            **stated,
        )
    else:
        binned = bins_from_arrays(record, arrays) if "binned" in record else None
        result = MonteCarloResult(
            model,
            warnings,
            draws=np.ascontiguousarray(draws[0]),
            batch=record["batch"],
            binned=binned,
            errors=arrays["errors"],
            **stated,
        )
    result.id, result.versions = record["id"], record["versions"]
    return result


def _diagnostics(record: dict[str, Any], arrays: dict[str, Any]) -> Diagnostics:
    stated: dict[str, Any] = {
        key: tuple(x) if isinstance(x, list) else x for key, x in record["diagnostics"].items()
    }
    columns = dict(zip(record["columns"], arrays["diagnostics"], strict=True))
    return Diagnostics(
        **stated, columns=columns, pareto_k=next(iter(arrays["pareto_k"].tolist()), None)
    )
