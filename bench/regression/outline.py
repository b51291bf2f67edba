"""A long signal in a few points: straight lines, and how far the samples reach to either side of each.

Every sample of a later run is set against the lines, not only those at the points. Neither a point nor a reach can move
by more than the samples do, so thinning never fails a run that the whole signal would have passed.
"""

import heapq
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivers.protocols import Array

Indices = np.typing.NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Outline:
    """`below` (≤ 0) and `above` (≥ 0) are the reach of the samples between each point and the next."""

    indices: Indices
    values: Array
    below: Array
    above: Array

    @property
    def peak(self) -> float:
        return float(np.abs(self.values).max())

    @property
    def widest(self) -> float:
        """A sample can move by this much, beyond the tolerance, without being noticed."""
        return float((self.above - self.below).max())

    def band(self) -> tuple[Array, Array, Array]:
        """For every sample: the line, and the least and the most by which the sample lay above it."""
        every = np.arange(self.indices[-1] + 1)
        stretch = np.searchsorted(self.indices, every, side="right") - 1
        below, above = self.below[stretch], self.above[stretch]
        below[self.indices] = above[self.indices] = 0.0
        return np.interp(every, self.indices, self.values), below, above

    def deviations(self, signal: Array) -> Array:
        """For each sample of another run, a signed distance by which that run differs there, or close by, at least."""
        line, below, above = self.band()
        offsets = signal - line
        found = offsets - np.clip(offsets, below, above)
        # A swing that has shrunk stays within the band, and shows only in that it no longer reaches the edges.
        for row in np.flatnonzero(np.diff(self.indices) > 1):
            first, end = self.indices[row], self.indices[row + 1]
            for pick, edge in ((np.argmin, self.below[row]), (np.argmax, self.above[row])):
                at = first + pick(offsets[first:end])
                found[at] = max(found[at], offsets[at] - edge, key=abs)
        return np.asarray(np.nan_to_num(found, nan=np.inf, posinf=np.inf, neginf=-np.inf))


def outline_of(signal: Array, most: int) -> Outline:
    """Every sample if there are no more than `most`, and else that many of them."""
    indices = np.arange(len(signal)) if len(signal) <= most else _telling_indices(signal, most)
    offsets = signal - np.interp(np.arange(len(signal)), indices, signal[indices])
    return Outline(
        indices, signal[indices], np.minimum.reduceat(offsets, indices), np.maximum.reduceat(offsets, indices)
    )


def _telling_indices(signal: Array, most: int) -> Indices:
    """A quarter evenly spaced, and then always the sample furthest from the lines (Ramer, Douglas and Peucker)."""

    def furthest(first: int, last: int) -> tuple[float, int, int, int]:
        away = np.abs(signal[first : last + 1] - np.linspace(signal[first], signal[last], last - first + 1))
        return -float(away.max()), first + int(away.argmax()), first, last

    kept = sorted({int(index) for index in np.linspace(0, len(signal) - 1, max(most // 4, 2))})
    stretches = sorted(furthest(first, last) for first, last in pairwise(kept))
    while len(kept) < most and stretches[0][0] < 0:
        _, index, first, last = heapq.heappop(stretches)
        kept.append(index)
        heapq.heappush(stretches, furthest(first, index))
        heapq.heappush(stretches, furthest(index, last))
    return np.unique(kept)
