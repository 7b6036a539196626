"""From another sampler's chains to a result, with its verdict and warnings."""

from __future__ import annotations

import contextlib
import hashlib

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.progress import Progress
from bayesgum.analysis.chains.mixing import count_interleaved
from bayesgum.analysis.chains.record import Chains
from bayesgum.analysis.chains.undefined import drop_undefined
from bayesgum.analysis.chains.verdict import Judge
from bayesgum.errors import BayesGumError, listing
from bayesgum.model.foreign import make_stand_in
from bayesgum.model.model import Model
from bayesgum.results.diagnosed import DiagnosedResult
from bayesgum.results.layout import Layout
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.chains import tabulate_statistics
from bayesgum.summaries.moments import is_unsettled, mean_and_u
from bayesgum.units.unit import NUMBER, Unit, parse_unit

#: With fewer draws in a chain, its halves have no autocorrelation to estimate.
MIN_DRAWS = 10
#: Heavy tails are warned of if they leave u uncertain by more than this share. In a few thousand
#: draws any skewed quantity leaves some percent, which its digits show.
_MAX_ERROR_OF_U = 0.15
#: Draws whose range is below this share of their size may have lost digits in a file, and have if
#: they take fewer than this many steps across it.
_NARROW, _MIN_STEPS = 1e-3, 10
#: Interleaving shows in every quantity, so at most this many are searched for it.
_MAX_SEARCHED = 8


def build_result(chains: Chains, progress: Progress) -> DiagnosedResult:
    """Check that the chains can be judged, judge them, and return them as a result."""
    count, length = chains.shape
    if length < MIN_DRAWS:
        raise BayesGumError(
            f"each chain has {length} draw{'s' * (length != 1)}, and the checks need at least "
            f"{MIN_DRAWS}. Give the output of a sampler, with hundreds of draws in each chain."
        )
    chains, found = drop_undefined(chains)
    model = _build_model(chains)
    layout = Layout(model)
    if len(set(layout.elements)) < len(layout.elements):
        twice = next(name for name in layout.entries if layout.elements.count(name) > 1)
        raise BayesGumError(f"{twice} is both a quantity and an element of another. Rename one.")
    draws = np.empty((len(layout.elements), count, length))
    for name, entry in layout.entries.items():
        draws[entry.rows] = np.moveaxis(chains.quantities[name].reshape(count, length, -1), 2, 0)
    draws += 0.0  # Stan writes -0, which would be printed so.
    _require_distinct(draws, chains.labels)
    if not chains.is_ensemble:
        _refuse_interleaved(draws[:_MAX_SEARCHED, 0], layout.elements)
    with np.errstate(all="ignore"):
        columns = tabulate_statistics(draws, progress)
        diagnostics = Judge(chains, draws, layout, columns).conclude()
        rows = draws.reshape(len(draws), -1)
        result = DiagnosedResult(
            model,
            [],
            draws=rows,
            seed=chains.settings.get("seed"),  # type: ignore[arg-type]
            chains=count,
            diagnostics=diagnostics,
            statistics=chains.statistics,
            settings={**chains.settings, "labels": chains.labels},
        )
        found += _check_rounding(rows, layout.elements, diagnostics.columns["ess_bulk"])
        if diagnostics.converged:  # A chain's faults would pass for heavy tails.
            result.unsettled, heavy = _check_tails(rows, layout.elements, columns["mcse_u"])
            found += heavy
        else:
            message = "Do not use this result. " + " ".join(diagnostics.reasons)
            found.insert(0, ResultWarning("not_converged", message))
    result.warnings = tuple(found)
    return result


def _build_model(chains: Chains) -> Model:
    def find_unit(name: str) -> Unit:
        with contextlib.suppress(BayesGumError):
            return parse_unit(chains.units.get(name))
        chains.notes.append(
            f"The unit of {name}, {chains.units[name]!r}, is not known: it has none."
        )
        return NUMBER

    stand_ins = {
        name: make_stand_in(name, x.shape[2:], find_unit(name), chains.axes.get(name, ()))
        for name, x in chains.quantities.items()
    }
    model = Model(stand_ins, title=chains.settings.get("model"))
    model.notes["files"] = chains.files
    return model


def _require_distinct(draws: Array, labels: list[str]) -> None:
    """Refuse a chain that is there twice, since it would agree with itself and count double."""
    seen: dict[bytes, str] = {}
    for label, chain in zip(labels, np.moveaxis(draws, 1, 0), strict=True):
        # Chains that hardly move, as those of a rare event, can be alike by chance.
        if np.count_nonzero((chain[:, 1:] != chain[:, :-1]).any(axis=0)) < MIN_DRAWS:
            continue
        if (key := hashlib.sha256(np.ascontiguousarray(chain).data).digest()) in seen:
            raise BayesGumError(
                f"chains {seen[key]} and {label} hold the same draws. Give each chain once, and "
                "run each with its own seed or id."
            )
        seen[key] = label


def _refuse_interleaved(rows: Array, elements: list[str]) -> None:
    """Refuse a chain that holds several in turns, since it would pass however slowly they mix."""
    for name, x in zip(elements, rows, strict=False):
        if (count := count_interleaved(x)) > 1:
            raise BayesGumError(
                f"each draw of {name} resembles the one {count} places later, so these are {count} "
                "chains in turns, as in emcee's flat chain. As one chain they would seem "
                "independent. Give the emcee sampler itself, or a table with a column walker (or "
                f"chain, if they ran apart) that holds the row's number modulo {count}."
            )


def _check_tails(
    rows: Array, elements: list[str], errors_of_u: Array
) -> tuple[tuple[str, ...], list[ResultWarning]]:
    """Return the elements whose u a few far draws decide, and the warning if there are any."""
    heavy = tuple(
        name
        for name, x, error in zip(elements, rows, errors_of_u, strict=True)
        if error > _MAX_ERROR_OF_U * mean_and_u(x)[1] and is_unsettled(x)
    )
    message = (
        f"A few far draws decide the u of {listing(heavy)}, which may not exist. Quote the "
        "coverage interval and the median."
    )
    return heavy, [ResultWarning("unsettled", message)] if heavy else []


def _check_rounding(rows: Array, elements: list[str], ess: Array) -> list[ResultWarning]:
    """Warn of draws that were stored with too few digits to show their spread."""
    coarse = [
        name
        for name, x, size in zip(elements, rows, ess, strict=True)
        if size > 0
        and np.ptp(x) < _NARROW * abs(x[0])
        and np.ptp(x) < _MIN_STEPS * np.diff(np.unique(x)).min()
    ]
    message = (
        f"The draws of {listing(coarse)} take only a few values, as if they were stored with too "
        "few digits, so u may be wrong. Store more (sig_figs in CmdStan), or sample deviations "
        "from a nominal value."
    )
    return [ResultWarning("resolution", message)] if coarse else []
