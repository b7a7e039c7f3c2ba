"""The scale on which a process sees the inputs: enlarged to a part of the cube, or logarithmic, or both."""

from dataclasses import dataclass

import numpy as np

from pymoo_mei._arrays import Array


@dataclass(frozen=True)
class Lens:
    """A map of the inputs: u = log(1 + growth t) / log(1 + growth), with t = (x - low) / width.

    If a variable is 1 + `growth` (d,) times as large at t = 1 as at t = 0, then u is its logarithm, mapped
    onto [0, 1]. With no growth u is t.
    """

    growth: Array
    low: Array | float = 0.0
    width: Array | float = 1.0

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """u and du/dx at `X`, all (c, d). Below t = 0 it goes on as a straight line."""
        growth = self.growth + 1e-12
        t, size = growth * ((X - self.low) / self.width), np.log1p(growth)
        above = np.maximum(t, 0)
        return (np.log1p(above) + (t - above)) / size, growth / (size * self.width) / (1 + above)

    def zoomed(self, low: Array, high: Array) -> "Lens":
        """The lens for the part of the unit cube between `low` and `high` (d,)."""
        return Lens(self.growth * (high - low) / (1 + self.growth * low), low, high - low)

    @property
    def linear(self) -> "Lens":
        """The lens for the same part of the cube, without the logarithms."""
        return Lens(0 * self.growth, self.low, self.width)

    def views(self, logarithmic: Array) -> tuple[tuple[Array, "Lens"], ...]:
        """Pairs of a mask (k,) and a lens: for the `logarithmic` outputs (k,), and for the others.

        Empty if no output needs a lens.
        """
        if not logarithmic.any() and not np.ndim(self.width):
            return ()
        return tuple(view for view in ((logarithmic, self), (~logarithmic, self.linear)) if view[0].any())
