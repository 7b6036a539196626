"""The arrays behind a result, for the layers above. Users do not see these functions.

A result keeps its numbers flat, with one row for each scalar element, in the order of
``result.elements``. `find_rows` turns names into those rows. Nothing outside this package reads
a result's private fields. What the functions here return belongs to the result: do not change it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from bayesgum._util.arrays import Array
from bayesgum.distributions.sums import Sum
from bayesgum.results.components import Components
from bayesgum.results.convolution import ConvolutionEstimate, ConvolutionResult
from bayesgum.results.estimate import Estimate, SampledEstimate
from bayesgum.results.gum import GumResult
from bayesgum.results.monte_carlo import MonteCarloResult
from bayesgum.results.result import Result
from bayesgum.results.sampled import PosteriorResult, SampledResult
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.binned import Binned


def find_rows(result: Result, names: Iterable[str]) -> list[int]:
    """Return the rows of the named quantities or elements."""
    return result._layout.rows(names)


def list_elements(result: Result, names: Iterable[str]) -> list[str]:
    """Expand the names of quantities into the names of their scalar elements."""
    return [result._layout.elements[row] for row in find_rows(result, names)]


def list_captions(result: Result) -> list[str]:
    """Return what each row's element is called in print."""
    return [get_caption(result, element) for element in result._layout.elements]


def get_caption(result: Result, element: str) -> str:
    """Return what print calls an element: ``y[PTB]`` for ``y[0]``, if it has labels."""
    return result._layout.captions.get(element, element)


def compute_covariance(result: Result, rows: list[int] | None = None) -> Array:
    """Return the covariance matrix of these rows, or of all rows."""
    return result._form_covariance(rows)


def compute_probability(estimate: Estimate, low: Array, high: Array) -> Array:
    """Return the probability that each element lies between its limits, as a flat array."""
    return estimate._compute_probability(low, high)


def check_u_settles(estimate: Estimate, remedy: str) -> list[ResultWarning]:
    """Return a warning with this `remedy` if the u of any element does not settle."""
    return estimate._check_u_settles(remedy)


def get_gum_arrays(result: GumResult) -> tuple[Array, Array]:
    """Return the value and the effective degrees of freedom of every row."""
    return result._values, result._dof


def get_components(result: GumResult) -> Components:
    """Return each source's contribution to the uncertainty of every row."""
    return result._components


def draw_deviations(result: GumResult, rows: list[int]) -> list[Array]:
    """Draw independent sets of joint deviations from the values, each of shape (row, draw)."""
    return result._draw_deviations(rows)


def get_draws(source: SampledResult | SampledEstimate | ConvolutionResult) -> Array:
    """Return the draws, with shape (row, draw). A binned run holds only its first trials."""
    return source._draws


def get_sums(source: ConvolutionResult | ConvolutionEstimate) -> Sequence[Sum]:
    """Return the distribution of every row of a convolution, with its error."""
    return source._sums


def split_chains(result: SampledResult, thin: int = 1) -> dict[str, Array]:
    """Return every `thin`-th draw by quantity, with shape (*quantity.shape, chain, draw)."""
    return result._split_chains(thin)


def build_datatree(result: SampledResult, groups: dict[str, dict[str, Array]]) -> Any:
    """Label groups of arrays that end in chain and draw axes, as `to_datatree` does."""
    return result._build_datatree(groups)


def find_extremes(result: SampledResult) -> tuple[int, list[tuple[float, float]]]:
    """Return the number of draws summarised, and the minimum and maximum of every row."""
    return result._find_extremes()


def get_bins(result: SampledResult) -> Binned | None:
    """Return the histograms of a Monte Carlo run that kept no samples, and otherwise None."""
    return result._binned if isinstance(result, MonteCarloResult) else None


def get_batch_size(result: MonteCarloResult) -> int:
    """Return the number of trials in each batch of the run."""
    return result._batch


def get_sample_stats(result: PosteriorResult) -> dict[str, Any]:
    """Return the sampler's statistics by name, each of shape (chain, draw)."""
    return result._statistics


def get_sampler_settings(result: PosteriorResult) -> dict[str, Any]:
    """Return what is known of the sampler's settings, such as its "warmup"."""
    return result._settings


def list_remarks(result: Result) -> list[str]:
    """List the notes that are printed below a result's table, other than its warnings."""
    return result._list_remarks()
