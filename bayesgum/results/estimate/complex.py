"""The estimate of a complex quantity, as a pair of real ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.text import printable
from bayesgum.results.estimate.base import Estimate
from bayesgum.results.statement import Expanded


class ComplexEstimate:
    """One complex quantity of a result.

    Attributes
    ----------
    real, imag : Estimate
        The estimates of the two parts. Use the result's `covariance` or `region` for both at once.
    value : complex or ndarray
        The best estimate.
    u : ndarray
        The standard uncertainties of the real and the imaginary part, along the first axis.
    unit : str or None

    Examples
    --------
    >>> import bayesgum as bg
    >>> z = bg.gum(bg.Model({"z": bg.normal("a", 1, 0.1) + 1j * bg.normal("b", 2, 0.2)}))["z"]
    >>> z.value, z.u
    ((1+2j), array([0.1, 0.2]))
    """

    def __init__(self, real: Estimate, imag: Estimate) -> None:
        self.real, self.imag, self.unit = real, imag, real.unit
        self.value, self.u = real.value + 1j * imag.value, np.array([real.u, imag.u])

    @printable
    def __repr__(self) -> str:
        return f"{self.real!r}\n{self.imag!r}"

    @property
    def samples(self) -> Any:
        """Return the complex draws of the quantity.

        Returns
        -------
        ndarray or None
            With the draws along the first axis. None if the result holds no draws.

        Examples
        --------
        >>> import bayesgum as bg
        >>> model = bg.Model({"z": bg.normal("a", 1, 0.1) + 1j * bg.normal("b", 2, 0.2)})
        >>> bg.monte_carlo(model, trials=2000, seed=1)["z"].samples.dtype
        dtype('complex128')
        """
        real, imag = self.real.samples, self.imag.samples
        return None if real is None or imag is None else real + 1j * imag

    @checked_call
    def expanded(self, p: float = 0.95, k: float | None = None) -> Expanded:
        """Find the expanded uncertainty of each part alone. For both at once, use `region`.

        Parameters
        ----------
        p, k : float
            The coverage probability, by default 0.95, or else a coverage factor.

        Returns
        -------
        Expanded
            Each of `U`, `k` and `p` has the real and the imaginary part along its first axis.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.gum(bg.Model({"z": bg.normal("z", 1 + 2j, 0.1)}))["z"].expanded(k=2).U
        array([0.2, 0.2])
        """
        parts = (vars(part.expanded(p, k)).values() for part in (self.real, self.imag))
        return Expanded(*map(np.array, zip(*parts, strict=True)))

    def statement(self, *args: Any, **options: Any) -> list[Any]:
        """Word each part for a certificate.

        Parameters
        ----------
        *args, **options
            As for the `statement` of a real quantity.

        Returns
        -------
        list
            The statements of the real and of the imaginary part.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.gum(bg.Model({"z": bg.normal("z", 1 + 2j, 0.1)}))["z"].statement(style="concise")
        ['1.00(10)', '2.00(10)']
        """
        return [part.statement(*args, **options) for part in (self.real, self.imag)]
