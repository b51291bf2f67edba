"""Finds the frequencies where a model's gain or phase passes a level."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from sampled.holds import Array
from sampled.models import CIRCLE_TOLERANCE, Continuous, Discrete
from sampled.roots import substitute

# A curve this close to a level, in nepers or radians, is on neither side of it: an asymptote is not a crossing.
NOISE = 1e-11
POINTS_PER_DECADE = 40

Curve = Callable[[Array], Array]


class Bode:
    """Log gain and unwrapped phase, as sums over the roots, along the positive imaginary axis.

    A discrete model is first moved there by z = (1 + w)/(1 - w). A position on the axis is then tan(ωT/2).
    """

    def __init__(self, model: Continuous | Discrete) -> None:
        model = model.minimal()
        self.period = model.period if isinstance(model, Discrete) else None
        plane = _in_w_plane(model) if isinstance(model, Discrete) else model
        powers = Counter(plane.zeros)
        powers.subtract(plane.poles)
        self.powers, self.gain, self.delay = dict(powers), plane.gain, plane.delay
        self.grid = self._grid()

    def frequency(self, position: float) -> float:
        """The position in rad/s."""
        return float(position) if self.period is None else 2 * math.atan(position) / self.period

    def log_gain(self, positions: Array) -> Array:
        """The natural logarithm of the gain."""
        total = np.full(positions.shape, math.log(abs(self.gain)))
        for root, power in self.powers.items():
            total += power * np.log(np.maximum(np.hypot(root.real, positions - root.imag), 1e-300))
        return total

    def phase(self, positions: Array) -> Array:
        """Radians, without a jump except at a root on the axis."""
        total = math.pi * (self.gain < 0) - self.delay * positions
        for root, power in self.powers.items():
            angle = np.arctan2(positions - root.imag, abs(root.real))
            total += power * (math.pi - angle if root.real > 0 else angle)
        return total

    def gain_crossings(self, log_level: float) -> Array:
        """The positions, in order, where the log gain passes `log_level`."""
        # Far from all roots the gain is a straight line, so one point at each end of the axis is enough.
        grid = _refined(self.log_gain, np.union1d(self.grid, [1e-200, 1e200]))
        excess = self.log_gain(grid) - log_level
        grid, excess = grid[abs(excess) > NOISE], excess[abs(excess) > NOISE]
        (index,) = np.nonzero(np.diff(excess > 0))
        return _bisect(self.log_gain, grid[index], grid[index + 1], np.full(len(index), log_level))

    def phase_crossings(self, near: Array) -> Array:
        """The positions where the phase passes an odd multiple of π.

        A delay gives endlessly many. The gain is monotonic between points of the grid, so the first and the last of
        each interval are the ones that can matter, once the grid has the gain crossings, `near`.
        """
        grid = _refined(self.phase, _refined(self.log_gain, np.union1d(self.grid, near)))
        turns = (self.phase(grid) - math.pi) / math.tau
        clear = abs(turns - np.round(turns)) > NOISE / math.tau
        grid, turns = grid[clear], np.floor(turns[clear])
        (index,) = np.nonzero(np.diff(turns))
        ends = np.sort([turns[index], turns[index + 1]], axis=0)
        levels = math.pi + math.tau * np.concatenate([ends[0] + 1, ends[1]])
        found = _bisect(self.phase, np.tile(grid[index], 2), np.tile(grid[index + 1], 2), levels)
        for root in self.powers:
            if root.real == 0:  # the phase jumps there, at a gain of 0 or infinity
                found = found[abs(found - root.imag) > 1e-12 * found]
        return np.unique(found)

    def _grid(self) -> Array:
        corners = [abs(root) for root in self.powers if root] + ([1 / self.delay] if self.delay else [])
        low, high = np.clip(np.log10([min(corners, default=1), max(corners, default=1)]), -150, 150)
        parts = [np.logspace(low - 5, high + 5, round((high - low + 10) * POINTS_PER_DECADE))]
        for root in self.powers:
            if root.imag > 3 * abs(root.real):  # a resonance can be narrower than the grid's steps
                nearest = max(abs(root.real) / 4, root.imag * 1e-13)
                offsets = nearest * 1.5 ** np.arange(math.log(root.imag / 2 / nearest, 1.5))
                parts += [root.imag - offsets, root.imag + offsets]
        return np.unique(np.concatenate(parts))


def _in_w_plane(model: Discrete) -> Continuous:
    zeros, poles, gain = substitute(model.zeros, model.poles, model.gain, (1.0, 1.0, -1.0, 1.0))

    def snapped(root: complex) -> complex:
        """What was on the unit circle but for rounding belongs on the axis."""
        on_circle = root.imag and abs(root.real) <= CIRCLE_TOLERANCE * (1 + abs(root) * abs(root))
        return complex(0, root.imag) if on_circle else root

    return Continuous(map(snapped, zeros), map(snapped, poles), gain)


def _refined(curve: Curve, grid: Array) -> Array:
    """The grid with a point at each peak and dip of the curve, so that one that barely passes a level is seen."""
    rise = np.diff(curve(grid))
    (index,) = np.nonzero(np.diff(rise > 0) & (abs(rise[:-1]) + abs(rise[1:]) > NOISE))
    low, high, sign, each = grid[index], grid[index + 2], np.sign(rise[index]), np.arange(len(index))
    for _ in range(5 if len(index) else 0):
        points = np.linspace(low, high, 33)
        best = np.argmax(sign * curve(points[1:-1]), axis=0)
        low, high = points[best, each], points[best + 2, each]
    return np.union1d(grid, (low + high) / 2)


def _bisect(curve: Curve, low: Array, high: Array, levels: Array) -> Array:
    """Close in on all the crossings at once, on a logarithmic axis."""
    starts_above = curve(low) > levels
    for _ in range(64 if len(low) else 0):
        middle = np.sqrt(low) * np.sqrt(high)
        is_short = (curve(middle) > levels) == starts_above
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return high
