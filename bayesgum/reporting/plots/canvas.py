"""Subclasses of matplotlib's own classes. Import this lazily, since it imports matplotlib."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from bayesgum.summaries.rounding import format_measurement

#: An axis has room for about this many characters for each tick that it may have.
_CHARACTERS_PER_TICK = 8


class Plot(Figure):
    """A figure that displays itself without pyplot, so that it is freed like any other object.

    Examples
    --------
    >>> import io
    >>> import bayesgum as bg
    >>> figure = bg.plots.graph(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))
    >>> figure.savefig(io.BytesIO(), format="svg")
    """

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        """Show the figure in a window, by lending it to pyplot.

        Parameters
        ----------
        warn : bool, default True
            Ignored. It is accepted because matplotlib's own `Figure.show` takes it.

        Examples
        --------
        >>> import bayesgum as bg
        >>> figure = bg.plots.graph(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))
        >>> figure.show()  # doctest: +SKIP
        """
        from matplotlib import pyplot

        window = pyplot.figure(figsize=self.get_size_inches()).canvas
        window.figure = self
        self.set_canvas(window)
        pyplot.show()


class FullFormatter(Formatter):
    """Writes each tick in full: 100000.55, and not 0.55 with an offset in a corner."""

    def __call__(self, x: float, pos: Any = None) -> str:
        return f"{x:.12g}"

    def format_ticks(self, values: Any) -> list[str]:
        if len(values) < 2:
            return list(map(self, values))
        largest, step = np.abs(values).max(), abs(values[1] - values[0])
        # Round to the place of the step, but use no exponent for a number of up to seven digits.
        resolution = min(step, 1) if largest < 1e7 else step
        texts = format_measurement(largest, resolution, *values, digits=1)[2:]
        return [text.replace("-", "−") for text in texts]


class SpacedLocator(MaxNLocator):
    """Places fewer ticks where their labels are long, so that the labels do not overlap."""

    def __init__(self, max_bins: int) -> None:
        super().__init__(steps=[1, 2, 5, 10], min_n_ticks=2)
        self._max_bins = max_bins

    def tick_values(self, vmin: float, vmax: float) -> Any:
        for count in range(self._max_bins, 0, -1):
            self.set_params(nbins=count)
            ticks = super().tick_values(vmin, vmax)
            visible = [x for x in ticks if min(vmin, vmax) <= x <= max(vmin, vmax)]
            width = sum(len(text) + 2 for text in FullFormatter().format_ticks(visible))
            if width <= _CHARACTERS_PER_TICK * self._max_bins:
                break
        return ticks
