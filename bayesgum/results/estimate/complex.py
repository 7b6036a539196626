"""The estimate of a complex quantity, as a pair of real ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.text import printable
from bayesgum.results import display
from bayesgum.results.estimate.base import Estimate, render_rows
from bayesgum.results.estimate.tables import merge_complex_rows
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
    shape, dims, coords
        As for each part.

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
        self.shape, self.dims = real.shape, real.dims

    @printable
    def __repr__(self) -> str:
        if not self.shape:
            return f"{self.real!r}\n{self.imag!r}"
        unit = f" {self.unit}" if self.unit else ""
        lines = [f"{x} = ({value}){unit}, u = ({u}){unit}" for x, value, u in self._round_rows()]
        return display.sanitise_text("\n".join(lines + ["..."] * (self.value.size > len(lines))))

    def _repr_html_(self) -> str:
        rows = [(*row, self.unit or "") for row in self._round_rows()]
        return render_rows(rows, np.size(self.value), self.real.warnings)

    def _round_rows(self) -> display.Cells:
        pairs = list(zip(self.real._round_rows(), self.imag._round_rows(), strict=True))
        return merge_complex_rows([row for pair in pairs for row in pair], [2] * len(pairs))

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __format__(self, specification: str) -> str:
        if not specification:
            return repr(self)
        return f"({self.real:{specification}})+({self.imag:{specification}})j"

    @property
    def coords(self) -> Any:
        """Return the labels of each named axis.

        Returns
        -------
        xarray.Coordinates
            Those of either part.

        Examples
        --------
        >>> import bayesgum as bg
        >>> list(bg.gum(bg.normal("z", [1j, 2j], 0.1, coords={"port": [1, 2]}))["y"].coords)
        ['port']
        """
        return self.real.coords

    def sel(self, /, **labels: Any) -> ComplexEstimate:
        """Select points by their labels.

        Parameters
        ----------
        **labels : label, list, slice or Series
            By the name of an axis, as for a quantity's `sel`.

        Returns
        -------
        ComplexEstimate
            That of one point, or of the shorter vector.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.gum(bg.normal("z", [1j, 2j], 0.1, coords={"port": [1, 2]}))["y"].sel(port=2).value
        2j
        """
        return ComplexEstimate(self.real.sel(**labels), self.imag.sel(**labels))

    @checked_call
    def to_xarray(self, p: float = 0.95, k: float | None = None) -> Any:
        """Collect the figures of both parts along the quantity's labels.

        Parameters
        ----------
        p, k : float
            As for each part's `to_xarray`.

        Returns
        -------
        xarray.Dataset
            With a first axis ``part``, whose labels are "real" and "imag".

        Examples
        --------
        >>> import bayesgum as bg
        >>> z = bg.gum(bg.normal("z", [1j, 2j], 0.1, coords={"port": [1, 2]}))["y"]
        >>> float(z.to_xarray()["value"].sel(part="imag", port=2))
        2.0
        """
        import xarray as xr

        real, imag = (part.to_xarray(p, k) for part in (self.real, self.imag))
        dims = [str(name).replace(".real_dim_", "_dim_") for name in real["value"].dims]
        variables = {
            key: (["part", *dims], np.array([x, imag[key]]), x.attrs) for key, x in real.items()
        }
        attrs = {**real.attrs, "name": self.real.name.replace(".real", "", 1)}
        return xr.Dataset(variables, self.coords, attrs).assign_coords(part=["real", "imag"])

    @property
    def expectation(self) -> Any:
        """Return the expectation of the quantity, as far as the method finds it.

        Returns
        -------
        complex or ndarray
            From `gum` with ``order=2``, it has each part's second-order shift. Otherwise it is
            the same as `value`.

        Examples
        --------
        >>> import bayesgum as bg
        >>> z = bg.normal("a", 2, 0.5) + 1j
        >>> bg.gum(z * z, order=2)["y"].expectation
        (3.25+4j)
        """
        return self.real.expectation + 1j * self.imag.expectation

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
