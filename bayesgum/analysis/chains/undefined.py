"""Leave out the quantities that have NaN or infinite draws, or refuse the run if all have."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.analysis.chains.record import Chains
from bayesgum.errors import BayesGumError, listing
from bayesgum.results.warning import ResultWarning

#: A draw beyond this counts as infinite, since the range of such draws would overflow.
_INFINITE = 1e300


def drop_undefined(chains: Chains) -> tuple[Chains, list[ResultWarning]]:
    """Return the chains without the elements that have undefined draws, and the warning.

    A quantity that is computed from the parameters can be undefined in a sound run. The other
    elements of its array must still be judged, so they are kept as scalars.
    """
    kept: dict[str, Array] = {}
    dropped: dict[str, Array] = {}
    units = dict(chains.units)
    for name, x in chains.quantities.items():
        if not _is_undefined(x).any():
            kept[name] = x
            continue
        for element, draws in chains.split_elements(name).items():
            if element != name and element in chains.quantities:
                raise BayesGumError(
                    f"{element} is both a quantity and an element of another. Rename one."
                )
            (dropped if _is_undefined(draws).any() else kept)[element] = draws
            units.update({element: units[name]} if name in units else {})
    if not dropped:
        return chains, []

    finding = _describe_undefined(dropped, chains.labels)
    if not any((x != x[:1, :1]).any() for x in kept.values()):
        _refuse_short_chain(list(dropped.values()), chains.labels)
        raise BayesGumError(f"some {finding}. No other quantity varies, so mend the model.")
    if np.isnan(chains.statistics.get("lp", 0.0)).any():
        raise BayesGumError(
            f"some {finding}. The log density is NaN too, so the sampler failed. Mend the model, "
            "or choose the other quantities with names."
        )
    message = (
        f"Some {finding}. The result and its verdict leave out whatever has such draws. If that is "
        "a parameter, and not only computed from them, the sampler failed: do not use this result."
    )
    note = f"NaN or infinite in some draws, so left out: {listing(dropped)}."
    remaining = replace(chains, quantities=kept, units=units, notes=[*chains.notes, note])
    return remaining, [ResultWarning("undefined_draws", message)]


def _is_undefined(draws: Array) -> Array:
    return ~(np.abs(draws) < _INFINITE)


def _describe_undefined(dropped: dict[str, Array], labels: list[str]) -> str:
    """Name the elements, and say how often and where the first of them is undefined."""
    name, draws = next(iter(dropped.items()))
    places = np.argwhere(_is_undefined(draws))
    chain, draw = places[0]
    kind = "NaN" if math.isnan(draws[chain, draw]) else "infinite"
    return (
        f"draws of {listing(dropped)} are NaN or infinite: {len(places):,} of {name}, which is "
        f"first {kind} at draw {draw + 1:,} of chain {labels[chain]}"
    )


def _refuse_short_chain(elements: list[Array], labels: list[str]) -> None:
    """Refuse a chain that was padded with NaN, in all these elements, to the others' length."""
    chain, draw = np.argwhere(_is_undefined(elements[0]))[0]
    length = elements[0].shape[1]
    if draw < length - 1 and all(np.isnan(x[chain, draw:]).all() for x in elements):
        raise BayesGumError(
            f"chain {labels[chain]} ends in NaN after {draw:,} of {length:,} draws, so it was cut "
            "short. Run it to the end, or cut all the chains to one length."
        )
