"""The prediction-error method that every fit here shares (Ljung, System Identification, 1999, chapter 7).

The model is simulated exactly, and an observer pulls the simulation towards the measurements. With a short horizon
the pull is strong, and the cost has one wide valley. The horizon then grows for as long as the model predicts about
as well, which ends in a plain simulation if the only noise is the sensor's. A prediction depends on earlier samples
alone, so feedback of the noise into the drive does not bias the fit.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sampled.errors import ModelError
from sampled.holds import Array
from sampled.identification.intervals import margins
from sampled.identification.recording import Recording

Mask = NDArray[np.bool_]

SHORTEST_HORIZON = 4
_HORIZON_STEP = 4
_TOLERATED = 1.1  # a longer horizon may raise the mean square error by this factor
_DIVERGED = 1e6  # times the output's own spread
_NUDGE = 1e-6
_POOR_FIT_PERCENT = 70
_FEW_SAMPLES = 100


class Predictor(Protocol):
    """A model structure on one recording. Its parameters are of the size of `scale`, and never below `least`."""

    @property
    def recording(self) -> Recording: ...
    @property
    def scale(self) -> Array: ...
    @property
    def least(self) -> Array: ...
    @property
    def free(self) -> Mask: ...
    def observer(self, values: Array, horizon: float) -> Array: ...
    def predict(self, values: Array, observer: Array, measured: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A check on samples `start` to `stop` (exclusive), with parameters that were fitted without them.

    `fit_percent` is 100 (1 - |measured - simulated| / |measured - its mean|): 100 is perfect, and 0 no better than a
    constant. `simulated` follows from the drive alone if `free_running`. An unstable model would run away, so the
    measurements correct it, as weakly as they can.
    """

    start: int
    stop: int
    simulated: Array
    fit_percent: float
    free_running: bool


@dataclass(frozen=True, eq=False)
class Solution:
    """Parameter values, with the horizon and the observer under which they are judged."""

    predictor: Predictor
    values: Array
    horizon: int
    observer: Array

    @classmethod
    def at(cls, predictor: Predictor, values: Array, horizon: int) -> "Solution":
        try:
            with np.errstate(all="ignore"):
                return cls(predictor, values, horizon, predictor.observer(values, horizon))
        except np.linalg.LinAlgError:  # a wild guess, whose cost will say so
            return cls(predictor, values, horizon, np.full(1, np.nan))

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.predictor.recording.output)

    def errors(self, values: Array, rows: Mask) -> Array:
        measured = self.predictor.recording.output
        if not np.isfinite(self.observer).all():
            return np.full(rows.sum(), _DIVERGED)
        with np.errstate(all="ignore"):
            errors = (self.predictor.predict(values, self.observer, measured) - measured)[rows]
        return np.fmax(np.fmin(errors, _DIVERGED), -_DIVERGED)

    def cost(self) -> float:
        return float(np.mean(self.errors(self.values, self.known) ** 2))

    def promise(self) -> float:
        """The cost of a first guess, without the start, where the guess knows nothing of the state."""
        errors = self.errors(self.values, self.known)
        return float(np.mean(errors[len(errors) // 8 :] ** 2))

    def linearised(self, values: Array, rows: Mask) -> Array:
        """Row 0 is the errors, and the others their derivatives by each free parameter, in units of its scale."""
        here, nudges = self.errors(values, rows), np.diag(self.predictor.scale * _NUDGE)[self.predictor.free]
        return np.array([here, *((self.errors(values + nudge, rows) - here) / _NUDGE for nudge in nudges)])

    def refined(self, rows: Mask | None = None, evaluations: int = 40) -> "Solution":
        """The nearest minimum of the squared errors at `rows`."""
        from scipy.optimize import least_squares

        used = self.known if rows is None else rows
        free, scale = self.predictor.free, self.predictor.scale

        def values_at(move: Array) -> Array:
            values = self.values.copy()
            values[free] += (move - 1) * scale[free]  # the solver's first step is as long as its start
            return values

        with np.errstate(all="ignore"):
            move = least_squares(
                lambda move: np.eye(free.sum() + 1)[0] * np.sqrt(np.sum(self.errors(values_at(move), used) ** 2)),
                np.ones(free.sum()),
                lambda move: _condense(self.linearised(values_at(move), used)),
                bounds=(1 + ((self.predictor.least - self.values) / scale)[free], np.inf),
                ftol=0.01 / used.sum(),  # a tenth of a standard error
                xtol=1e-10,
                gtol=None,
                max_nfev=evaluations,
            ).x
        return replace(self, values=values_at(move))

    def margins(self) -> Array:
        """Half the width of each 95 % interval; infinite for a parameter that is not free."""
        rows, free = self.linearised(self.values, self.known), self.predictor.free
        widths = np.full(len(free), np.inf)
        widths[free] = margins(rows[1:].T, rows[0])
        return np.asarray(widths * self.predictor.scale)


def _condense(linearised: Array) -> Array:
    """The Jacobian, turned so that the errors lie along the first axis, without the rows that are then 0.

    The solver takes the same steps, but its own work no longer grows with the length of the recording.
    """
    products = np.einsum("ik,jk->ij", linearised, linearised)
    norms = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    powers, axes = np.linalg.eigh(products / np.outer(norms, norms))
    triangle = np.linalg.qr(np.sqrt(powers.clip(0))[:, None] * axes.T * norms).R
    return np.asarray(triangle[:, 1:] * np.copysign(1.0, triangle[0, 0]))


def estimate(guesses: Iterable[tuple[Predictor, Array]], *, tries: int = 1) -> Solution:
    """The best fit that the `tries` most promising of these first guesses lead to."""
    starts = sorted((_best_horizon(*guess) for guess in guesses), key=Solution.promise)[:tries]
    solutions = [_lengthen(start) for start in starts]
    best = min(solutions, key=Solution.cost)
    if not best.cost() < _DIVERGED:
        raise ModelError("No model of this form follows the recording. Check which channels are drive and output.")
    return best


def _horizons(recording: Recording) -> list[int]:
    count = int(np.log(len(recording.output) / SHORTEST_HORIZON) / np.log(_HORIZON_STEP)) + 2
    return [SHORTEST_HORIZON * _HORIZON_STEP**rung for rung in range(count)]


def _best_horizon(predictor: Predictor, values: Array) -> Solution:
    best, lowest = Solution.at(predictor, values, SHORTEST_HORIZON), np.inf
    for horizon in _horizons(predictor.recording):
        trial = Solution.at(predictor, values, horizon)
        cost = trial.promise()
        if cost > 2 * lowest:
            break
        if cost < lowest:
            best, lowest = trial, cost
    return best


def _lengthen(start: Solution) -> Solution:
    recording = start.predictor.recording
    best = start.refined()
    best = Solution.at(best.predictor, best.values, best.horizon).refined()
    lowest = best.cost()
    # A rounding error lasts while the output stands still. A strong observer would predict it, and learn nothing.
    floor = max(recording.resolution / 2, 1e-9) ** 2
    for horizon in _horizons(recording):
        if horizon > best.horizon:
            trial = Solution.at(best.predictor, best.values, horizon).refined(evaluations=15)
            cost = trial.cost()
            if cost > max(_TOLERATED * lowest, floor):
                break
            best, lowest = trial, min(lowest, cost)
    return best


def hold_out(solution: Solution, *, free_running: bool) -> HeldOut | None:
    """Fit again without one stretch and simulate it. None if all the motion is in one short stretch."""
    recording = solution.predictor.recording
    stretch = _lively_stretch(recording.output)
    if stretch is None:
        return None
    rows, measured = solution.known, recording.output.copy()
    rows[stretch] = False
    trained = solution.refined(rows, evaluations=15)
    if free_running:
        measured[stretch] = np.nan
    simulated = trained.predictor.predict(trained.values, trained.observer, measured)[stretch]
    truth = recording.output[stretch]
    with np.errstate(over="ignore"):
        percent = 100 * (1 - np.sqrt(np.nanmean((truth - simulated) ** 2)) / np.nanstd(truth))
    start, stop = recording.first + stretch.start, recording.first + stretch.stop
    return HeldOut(start, stop, recording.origin + recording.output_unit * simulated, float(percent), free_running)


def _lively_stretch(output: Array) -> slice | None:
    """The last quarter in which the output moves, or a smaller part if it moves in the first quarter only."""
    for parts in (4, 8, 16):
        edges = np.linspace(0, len(output), parts + 1).astype(int)
        pieces = [piece[~np.isnan(piece)] for piece in np.split(output, edges[1:-1])]
        spreads = np.array([piece.std() if len(piece) > 4 else 0.0 for piece in pieces])
        lively = np.flatnonzero(spreads > spreads.max() / 5)
        if len(lively) > 1:
            return slice(int(edges[lively[-1]]), int(edges[lively[-1] + 1]))
    return None


def general_warnings(recording: Recording, held_out: HeldOut | None, remedy: str) -> list[str]:
    """What any fit has to say about its data. `remedy` is for a model that fails its check."""
    warnings = list(recording.warnings)
    if (count := int(np.isfinite(recording.output).sum())) < _FEW_SAMPLES:
        warnings.append(f"The recording is short: {count} samples give rough intervals. Record a few hundred or more.")
    if held_out is None:
        warnings.append(
            "Nearly all the motion is in one short stretch, so none could be held out to check the fit. Record "
            "several moves."
        )
    elif not held_out.fit_percent >= _POOR_FIT_PERCENT:
        warnings.append(
            f"The model fits the held-out data poorly ({held_out.fit_percent:.3g} %). Either they are mostly noise, "
            f"and a larger drive will help, or the model lacks something: {remedy}."
        )
    return warnings
