"""Chains from named arrays: the sampler's statistics among them, and the limits on size."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.resources import memory
from bayesgum.analysis.chains.record import Chains
from bayesgum.errors import BayesGumError, listing

#: The most scalar quantities, and the most draws of them all together.
MAX_ELEMENTS, MAX_NUMBERS = 100_000, 250_000_000
#: Reading and judging hold each number about this many times.
_COPIES = 3

#: What Stan, PyMC, nutpie, NumPyro and Turing call each statistic, by ArviZ's name for it.
_STATISTICS = {
    "diverging": "divergent__ n_divergent__ divergent numerical_error",
    "energy": "energy__ hamiltonian_energy",
    "tree_depth": "treedepth__ treedepth depth",
    "reached_max_treedepth": "maxdepth_reached reached_max_tree_depth",
    "acceptance_rate": "accept_stat__ mean_tree_accept accept_prob",
    "step_size": "stepsize__",
    "n_steps": "n_leapfrog__ num_steps",
    "lp": "lp__ logp",
    "tune": "tuning warmup is_warmup",
}
_ARVIZ_NAMES = {x: name for name, others in _STATISTICS.items() for x in [name, *others.split()]}
#: What else those samplers record, which no check uses.
_OTHER_STATISTICS = frozenset(
    "is_accept log_density hamiltonian_energy_error max_hamiltonian_energy_error nom_step_size "
    "energy_error max_energy_error step_size_bar index_in_trajectory divergences perf_counter_diff "
    "perf_counter_start process_time_diff largest_eigval smallest_eigval mean_tree_accept_sym "
    "potential_energy mean_accept_prob".split()
)
_FLAGS = ("diverging", "reached_max_treedepth", "tune")


def require_size(elements: int, draws: int) -> None:
    """Refuse more quantities or numbers than can be judged. `draws` counts all the chains'."""
    limit = min(MAX_NUMBERS, memory() // (8 * _COPIES))
    if elements > MAX_ELEMENTS or elements * draws > limit:
        raise BayesGumError(
            f"there are {elements:,} quantities with {draws:,} draws each, above the limit of "
            f"{MAX_ELEMENTS:,} quantities and {limit:,} numbers in all. Choose some with names, or "
            "thin the chains."
        )


def convert_to_numbers(name: str, values: Any) -> Array:
    """Return an array of real or complex numbers, in which whatever was masked is NaN."""
    try:
        array = np.ma.asarray(values) if np.ma.isMaskedArray(values) else np.asarray(values)
    except ValueError:
        lengths = listing(f"{np.size(chain):,}" for chain in values)
        raise BayesGumError(
            f"the chains of {name} have unequal lengths ({lengths}). Cut them all to the shortest."
        ) from None
    if array.dtype.kind not in "biufc":
        raise BayesGumError(f"{name} does not hold numbers. Leave it out.")
    return np.ma.filled(array + 0.0, np.nan) if np.ma.isMaskedArray(array) else array


def separate_statistics(
    arrays: Mapping[str, Array],
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Split arrays that come in one list into the quantities and the sampler's statistics.

    "energy" or "depth" may well be a quantity. Such a plain name is taken for a statistic only
    beside a flag of divergences, and "depth" never.
    """

    def is_flag(name: str) -> bool:
        return _ARVIZ_NAMES.get(name) in _FLAGS and bool(np.isin(arrays[name], (0, 1)).all())

    flags = [name for name in arrays if not name.endswith("__") and is_flag(name)]
    has_plain_names = any(_ARVIZ_NAMES[name] == "diverging" for name in flags)
    plain_names = {*_ARVIZ_NAMES, *_OTHER_STATISTICS} - {"depth"} if has_plain_names else set()
    own = {
        name: x
        for name, x in arrays.items()
        if name.endswith("__") or name in flags or (name in plain_names and x.ndim == 2)
    }
    return {name: x for name, x in arrays.items() if name not in own}, own


def assemble(
    quantities: Mapping[str, Array], statistics: Mapping[str, Array], **details: Any
) -> Chains:
    """Make `Chains` of arrays of shape (chain, draw, ...), without any draws marked as warm-up."""
    real: dict[str, Array] = {}
    for name, x in quantities.items():
        if not name.strip():
            raise BayesGumError("a quantity has no name. Give it one, or leave it out.")
        if np.iscomplexobj(x):
            real[f"{name}.real"], real[f"{name}.imag"] = x.real, x.imag
        elif all(x.shape[2:]):
            real[name] = x
    if not real:
        raise BayesGumError("there are no quantities. Give the draws of at least one.")
    chains = Chains(real, **details)
    for name, x in {**real, **statistics}.items():
        if x.shape[:2] != chains.shape:
            raise BayesGumError(
                f"{name} has {_describe_shape(x.shape)}, but {next(iter(real))} has "
                f"{_describe_shape(chains.shape)}. Give all the same chains, of one length."
            )
    for name, x in statistics.items():
        if (known := _ARVIZ_NAMES.get(name)) in _FLAGS:
            # Several step methods have a flag each. NaN pads a chain that was cut short.
            chains.statistics[known] = (x > 0).any(axis=tuple(range(2, x.ndim)))
        elif known and x.ndim == 2:
            chains.statistics[known] = x.astype(float)
    if "max_depth" in chains.settings and "tree_depth" in chains.statistics:
        is_cut_off = chains.statistics["tree_depth"] >= chains.settings["max_depth"]
        chains.statistics.setdefault("reached_max_treedepth", is_cut_off)
    marked = np.flatnonzero(chains.statistics.pop("tune", np.zeros((1, 0))).any(axis=0))
    return drop_warmup(chains, int(marked[-1]) + 1) if len(marked) else chains


def drop_warmup(chains: Chains, count: int) -> Chains:
    """Leave out the first draws, which the source marks as warm-up."""
    chains.settings.setdefault("warmup", count)
    note = f"The first {count:,} draws of each chain are marked as warm-up, and were left out."
    return chains.without_first(count, note) if count else chains


def _describe_shape(shape: tuple[int, ...]) -> str:
    return f"{shape[0]:,} × {shape[1]:,} draws"


def find_wanted(available: Iterable[str], names: Collection[str] | None) -> list[str]:
    """Return those quantities that `names` may ask for, in whole or in part, or else all."""
    stems = {
        name.partition("[")[0].removesuffix(".real").removesuffix(".imag") for name in names or ()
    }
    listed = list(available)
    return [name for name in listed if name.partition("[")[0] in stems] or listed
