"""The parts that need matplotlib itself: a figure that shows itself, and ticks that keep their
digits.
"""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from bayesgum.summaries.rounding import format_measurement


class Plot(Figure):
    """A figure that pyplot does not hold, so it is freed like any other object."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open a window."""
        from matplotlib import pyplot

        window = pyplot.figure(figsize=self.get_size_inches()).canvas
        window.figure = self
        self.set_canvas(window)
        pyplot.show()


class WholeNumbers(Formatter):
    """100000.55, not 0.55 with an offset in a corner."""

    def __call__(self, x: float, pos: Any = None) -> str:
        return f"{x:.12g}"

    def format_ticks(self, values: Any) -> list[str]:
        if len(values) < 2:
            return list(map(self, values))
        largest, step = np.abs(values).max(), abs(values[1] - values[0])
        texts = format_measurement(
            largest, min(step, 1) if largest < 1e7 else step, *values, digits=1
        )
        return [text.replace("-", "−") for text in texts[2:]]


class FewTicks(MaxNLocator):
    """Fewer where the labels are long."""

    def __init__(self, most: int = 5) -> None:
        super().__init__(steps=[1, 2, 5, 10], min_n_ticks=2)
        self._most = most

    def tick_values(self, vmin: float, vmax: float) -> Any:
        for count in range(self._most, 0, -1):
            self.set_params(nbins=count)
            ticks = super().tick_values(vmin, vmax)
            shown = [x for x in ticks if min(vmin, vmax) <= x <= max(vmin, vmax)]
            if sum(len(text) + 2 for text in WholeNumbers().format_ticks(shown)) <= 8 * self._most:
                break
        return ticks
