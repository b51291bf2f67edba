"""Sampled zeros by another route, in mpmath: the Taylor series of the step response, added up pulse by pulse."""

import mpmath
import numpy as np
from scipy.optimize import linear_sum_assignment

mp = mpmath.mp.clone()
mp.dps = 260


def assert_same_roots(found, expected, tolerance=1e-12):
    """Each root has a partner of its own within `tolerance`, relative to its size."""
    found, expected = np.array(found, dtype=complex), np.array([complex(root) for root in expected], dtype=complex)
    assert len(found) == len(expected)
    errors = abs(found[:, None] - expected) / np.maximum(abs(expected), 1e-100)
    assert errors[linear_sum_assignment(errors > tolerance)].max(initial=0) <= tolerance, (found, expected)


def _polynomial(roots):
    terms = np.array([mp.one])
    for root in roots:
        terms = np.convolve(terms, np.array([mp.one, -root]))
    return [mp.re(term) for term in terms]


def _integrated_impulse_response(plant, times, horizon):
    """The step response for times = 1 and the ramp response for 2, as a function that is 0 up to and at t = 0."""
    numerator, denominator = (_polynomial(map(mp.mpc, roots)) for roots in (plant.zeros, plant.poles))
    reach = horizon * max(map(abs, plant.poles), default=0)
    markov, series = [], []
    for k in range(int(120 + 56 * reach**0.5 + 3 * reach)):
        known = mp.fdot(zip(denominator[1:], reversed(markov), strict=False))
        markov.append((numerator[k] if k < len(numerator) else 0) - known)
        series.append(markov[-1] / mp.factorial(k + plant.relative_degree + times - 1))
    power = plant.relative_degree + times - 1
    return lambda t: plant.gain * t**power * mp.polyval(series, t, asc=True) if t > 1e-200 else mp.zero


def sampled_zeros_and_gain(plant, period, taps=((1,),), ramp=False):
    """For the hold `Hold.from_taps(taps, ramp=ramp)`. Zeros at the origin are left out."""
    period, delay = mp.mpf(repr(period)), mp.mpf(repr(plant.delay))
    first = int(delay / period)
    count = len(plant.poles) + len(taps[0]) + 2
    step, slope = (_integrated_impulse_response(plant, times, float(period) * count) for times in (1, 2))
    pulses = []
    for t in ((first + k) * period - delay for k in range(count)):
        if ramp:
            pulses.append([step(t) - step(t - period), (slope(t) - slope(t - period)) / period - step(t - period)])
        else:
            edges = [step(t - period * j / len(taps)) for j in range(len(taps) + 1)]
            pulses.append(-np.diff(edges))
    response = sum(
        np.convolve(channel, [mp.mpf(tap) for tap in row])[:count]
        for channel, row in zip(np.array(pulses).T, taps, strict=True)
    )
    terms = list(np.convolve(response, _polynomial(mp.exp(mp.mpc(pole) * period) for pole in plant.poles))[:count])
    noise = max(map(abs, terms)) * mp.mpf(10) ** -120
    kept = [index for index, term in enumerate(terms) if abs(term) > noise]
    terms = terms[kept[0] : kept[-1] + 1]
    with mp.workdps(30):
        return mp.polyroots(terms[::-1], asc=True, maxsteps=2000, extraprec=400, cleanup=False), float(terms[0])
