"""The result of the GUM uncertainty framework, and its coverage regions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.distributions import JointT
from bayesgum.distributions.base import special
from bayesgum.model.canonical import uncertain_groups
from bayesgum.model.decorrelation import latent_name
from bayesgum.model.model import Model
from bayesgum.model.sensitivities import compute_sensitivities
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results.components import Components
from bayesgum.results.estimate import (
    MAX_FINITE_DOF,
    Estimate,
    GumEstimate,
    ScaleEstimate,
    truncate_dof,
)
from bayesgum.results.layout import Entry
from bayesgum.results.result import Result
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.multivariate import covariance_factor, covering_value
from bayesgum.summaries.regions import Ellipsoid, Frame, Rectangle, Region

if TYPE_CHECKING:
    import xarray as xr

#: For a coverage region, a variance with more degrees of freedom than this counts as known. That
#: changes k by about one part in this number.
_MAX_REGION_DOF = 1e7
#: A source that contributes less than this fraction of u adds only rounding error to u².
_MIN_CONTRIBUTION = 1e-7
#: The scatter between this many independent sets of draws shows their numerical error.
_SETS_OF_DRAWS = 16
#: In more dimensions, Sobol points are slow to scramble and no better than random ones.
_MAX_SOBOL_DIMENSIONS = 1000


@dataclass(frozen=True)
class Fit:
    """How well least squares matched the observations, as in ``result.fit``.

    Attributes
    ----------
    chi_squared : float
        The weighted sum of the squared residuals.
    dof : int
        Its degrees of freedom.
    p_value : float or None
        The probability of a χ² at least this large. None if there are no degrees of freedom, if
        the noise was estimated from the same residuals, or if uncertain inputs were held fixed.

    Examples
    --------
    >>> import bayesgum as bg
    >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
    >>> fit = bg.gum(bg.Model(observations=[readings])).fit
    >>> round(fit.chi_squared, 3), fit.dof, round(fit.p_value, 3)
    (2.0, 2, 0.368)
    """

    chi_squared: float
    dof: int
    p_value: float | None


class _VarianceBlock(NamedTuple):
    """The part of a covariance matrix that rests on one estimate of variance."""

    #: A matrix square root of that part.
    chol: Array
    dof: float
    #: Whether it comes from simultaneous readings of several quantities.
    simultaneous: bool

    def reduce_dof(self, rank: int) -> float:
        """Return the degrees of freedom that are left for a region of this rank.

        Simultaneous readings estimate a whole covariance matrix, not just a factor of it, which
        costs rank - 1 degrees of freedom (Hotelling's T²; JCGM 102, 6.5.4).
        """
        return max(self.dof - rank + 1, 1) if self.simultaneous else self.dof


class GumResult(Result):
    """The result of `gum`: estimates, their covariance and their effective degrees of freedom.

    Attributes
    ----------
    order : {1, 2}
        The order of the Taylor series in the law of propagation.
    moments : bool
        Whether each input's u was the standard deviation of its distribution, as asked of `gum`.
    fit : Fit or None
        How well least squares matched the observations. None if it was not used.
    scales : tuple of str
        The names of the noise scales that were estimated from the residuals.

    Examples
    --------
    >>> import bayesgum as bg
    >>> bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))
    GUM: law of propagation, first order
    quantity  value    u  95 % interval
    y          20.0  1.0  [18.0, 22.0]
    """

    method = "gum"

    def __init__(
        self,
        model: Model,
        warnings: Iterable[ResultWarning],
        *,
        values: Array,
        components: Components,
        dof: Array,
        order: int = 1,
        moments: bool = False,
        fit: Fit | None = None,
        scales: Iterable[str] = (),
        shifts: Array | None = None,
    ) -> None:
        super().__init__(model, warnings)
        self._values, self._components, self._dof = values, components, dof
        self.order, self.moments, self.fit, self.scales = order, moments, fit, tuple(scales)
        #: At second order, each element's expectation less its value.
        self._shifts = shifts

    def sensitivities(self) -> xr.DataArray:
        """Compute the sensitivity matrix of all the outputs (JCGM 102, 3.22).

        Returns
        -------
        xarray.DataArray
            The first derivatives at the inputs' estimates, with the dimensions ``output`` and
            ``input``, both labelled by element. Each is in the output's unit over the input's,
            which the coordinates ``output_unit`` and ``input_unit`` give. For an implicit model
            it is −C_y⁻¹ C_x (JCGM 102, 6.3.1).

        Raises
        ------
        NotApplicableError
            If the model has observations, or joint draws, as from an earlier sampled result.

        Examples
        --------
        >>> import bayesgum as bg
        >>> a, b = bg.normal("a", 2, 0.1), bg.normal("b", 5, 0.1)
        >>> bg.gum({"sum": a + b, "product": a * b}).sensitivities().values
        array([[1., 1.],
               [5., 2.]])
        """
        return compute_sensitivities(self.model, self.elements, self.moments)

    def _describe_run(self) -> str:
        fit = self.fit
        if fit is None and self.model.observations:
            return "maximum likelihood, with the observed information"
        if fit is None:
            return f"law of propagation, {'first' if self.order == 1 else 'second'} order"
        if not fit.dof:
            return "observation equations solved and linearised"
        text = f"least squares, {fit.dof} degree{'s' * (fit.dof > 1)} of freedom"
        if fit.p_value is not None:
            text += f", χ² = {fit.chi_squared:.4g} (p = {fit.p_value:.2g})"
        return text

    def _build_estimate(self, name: str, entry: Entry) -> Estimate:
        rows = entry.rows
        kind = ScaleEstimate if name.partition("[")[0] in self.scales else GumEstimate
        u = self._components.compute_u(rows)
        values = self._values[rows]
        expectation = values if self.order == 1 else None
        if self._shifts is not None:
            expectation = values + self._shifts[rows]
        return kind(name, entry.shape, entry.unit, values, u, self._dof[rows], expectation)

    def _compute_covariance(self, rows: Any) -> Array:
        return self._components.compute_covariance(rows)

    def _build_region(self, frame: Frame, rows: list[int], p: float, kind: str, *_: Any) -> Region:
        if kind == "rectangle":  # Bonferroni's inequality shares 1 - p among the sides.
            dof = min(float(truncate_dof(self._dof[rows].min())), MAX_FINITE_DOF)
            level = 1 - (1 - p) / (2 * np.count_nonzero(frame.u))
            return Rectangle(frame, p, float(special().stdtrit(dof, level)))
        blocks, rank = self._split_covariance(rows), frame.rank
        if all(block.dof > _MAX_REGION_DOF for block in blocks):
            k = math.sqrt(special().chdtri(rank, 1 - p))
        elif len(blocks) == 1:
            dof, reduced = blocks[0].dof, blocks[0].reduce_dof(rank)
            k = math.sqrt(rank * dof / reduced * special().fdtri(rank, reduced, p))
        else:  # No closed form covers several estimates of variance.
            points = frame.centre[:, None] + np.hstack(self._draw_deviations(rows))
            k = covering_value(np.linalg.norm(frame.whiten(points), axis=0), p)
        return Ellipsoid(frame, p, k)

    def _split_covariance(self, rows: list[int]) -> list[_VarianceBlock]:
        """Split the rows' covariance by estimate of variance. Known variances form one block."""
        simultaneous = {
            latent_name(group)
            for group in uncertain_groups(self.model, priors=False)
            if group.inputs[0].family is JointT
        }
        matrix, sources = self._components.matrix[rows], self._components.sources
        parts = np.split(matrix, np.cumsum([size for _, size, _ in sources])[:-1], axis=1)
        negligible = _MIN_CONTRIBUTION * row_norms(matrix)[:, None]
        blocks, known = [], []
        for part, (name, _, dof) in zip(parts, sources, strict=False):
            if not (np.abs(part) > negligible).any():
                continue
            if dof > _MAX_REGION_DOF:
                known.append(part)
            else:
                blocks.append((part, dof, name in simultaneous))
        if known:
            blocks.append((np.hstack(known), math.inf, False))
        return [_VarianceBlock(covariance_factor(x @ x.T), dof, joint) for x, dof, joint in blocks]

    def _draw_deviations(self, rows: list[int]) -> list[Array]:
        """Draw independent sets of deviations, as sums of a multivariate t for each block.

        The seed is fixed, so the same result always gives the same draws.
        """
        from scipy.stats import qmc

        blocks = self._split_covariance(rows)
        # Each block needs a normal draw for each column, and one χ² draw for its scale.
        sizes = [block.chol.shape[1] + 1 for block in blocks]
        dimensions = sum(sizes)
        # A set holds about 2**20 numbers, in no fewer than 2**9 and no more than 2**15 draws.
        power = int(np.clip(20 - math.log2(dimensions + len(rows)), 9, 15))
        sets = []
        for index in range(_SETS_OF_DRAWS):
            rng = generator(0, index)
            if dimensions > _MAX_SOBOL_DIMENSIONS:
                points = rng.random((dimensions, 2**power))
            else:  # Half a step of the points' grid keeps them off zero, where ndtri is infinite.
                points = qmc.Sobol(dimensions or 1, rng=rng).random_base2(power).T + 2.0**-31
            total = np.zeros((len(rows), 2**power))
            for block, uniforms in zip(blocks, np.split(points, np.cumsum(sizes)), strict=False):
                scale = 1.0
                if block.dof < math.inf:
                    reduced = block.reduce_dof(block.chol.shape[1])
                    scale = np.sqrt(block.dof / special().chdtri(reduced, uniforms[-1]))
                total += block.chol @ special().ndtri(uniforms[:-1]) * scale
            sets.append(total)
        return sets
