"""Theory of sampled-data control: pure functions, no I/O. Fitting models to data is in `sampled.identification`.

>>> sample(continuous("1/s^2"), period=0.1).zeros
((-1+0j),)
"""

from sampled.building import continuous, discrete
from sampled.chebyshev_window import design_extended_window
from sampled.compensation import compensate_zoh, zoh_compensator
from sampled.digitizing import digitize
from sampled.errors import ModelError
from sampled.extended_window import window_output
from sampled.extrapolators import bandwidth_ratio, extrapolator
from sampled.feedforward import invert, zero_phase_tracking
from sampled.fractional import best_beta, fast_sampling_verdict, largest_stable_period
from sampled.hold_spectrum import hold_response
from sampled.holds import Hold, fractional_hold, staircase_hold, zero_order_hold
from sampled.katz import digitize_katz
from sampled.limit_polynomials import euler_frobenius, limiting_polynomial, limiting_zeros
from sampled.loops import bandwidth, feedback, margins
from sampled.matched_pole import best_shift, design_matched_pole
from sampled.models import Continuous, Discrete
from sampled.multirate import multirate_hold
from sampled.relocation import relocate_by_series, relocate_zeros
from sampled.response import respond, respond_in_loop
from sampled.sampling import sample
from sampled.zero_series import expand_zeros

__all__ = [
    "Continuous",
    "Discrete",
    "Hold",
    "ModelError",
    "bandwidth",
    "bandwidth_ratio",
    "best_beta",
    "best_shift",
    "compensate_zoh",
    "continuous",
    "design_extended_window",
    "design_matched_pole",
    "digitize",
    "digitize_katz",
    "discrete",
    "euler_frobenius",
    "expand_zeros",
    "extrapolator",
    "fast_sampling_verdict",
    "feedback",
    "fractional_hold",
    "hold_response",
    "invert",
    "largest_stable_period",
    "limiting_polynomial",
    "limiting_zeros",
    "margins",
    "multirate_hold",
    "relocate_by_series",
    "relocate_zeros",
    "respond",
    "respond_in_loop",
    "sample",
    "staircase_hold",
    "window_output",
    "zero_order_hold",
    "zero_phase_tracking",
    "zoh_compensator",
]
