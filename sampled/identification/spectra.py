"""The frequency response of a plant, measured from a chirp, a PRBS or noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sampled.errors import ModelError
from sampled.holds import Array
from sampled.identification.recording import column, prepare
from sampled.models import ComplexArray

_TERMS = 3  # response and leakage are each a parabola across a band
_FEWEST_LINES = 13
_BAND = 0.06  # its width as a share of its frequency
_UNEXCITED = 1e-4  # of the strongest band's power
_MOST_MISSING = 0.05


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """The complex `response` from drive to output at each `omega`, in rad/s. Compare it with the sampled model's.

    `coherence`, from 0 to 1, is the share of the signals' power that the excitation explains there. Trust the
    response where it is above about 0.9.
    """

    omega: Array
    response: ComplexArray
    coherence: Array


def measure_response(
    drive: ArrayLike, output: ArrayLike, period: float, *, reference: ArrayLike | None = None
) -> MeasuredResponse:
    """The response in the bands that the run excites, from 7 cycles a recording up to the Nyquist frequency.

    In closed loop give the `reference`: without it, noise pulls the result towards minus the controller's inverse.
    The run need not be periodic or end at rest, since the leakage is fitted in each band along with the response
    (the local polynomial method: Pintelon and Schoukens, System Identification, 2012, chapter 7). Straight lines
    bridge missing outputs, up to 5 % of them.
    """
    recording = prepare(drive, output, period)
    if np.isnan(recording.output).mean() > _MOST_MISSING:
        raise ModelError("Over 5 % of the output is missing, too much for a spectrum. Fit a transfer function instead.")
    volts, readings = recording.on_grid()
    excitation = volts
    if reference is not None:
        excitation = column(reference, "reference", np.size(drive))[recording.first : recording.first + len(volts)]
        if np.isnan(excitation).any():
            raise ModelError("The reference has missing samples. Use a stretch without gaps.")
    if np.ptp(excitation[:-1]) <= 1e-9 * np.abs(excitation).max():
        raise ModelError("A constant signal excites no frequency. Measure the response with a chirp or a PRBS.")
    # The output's differences have no integrator, whose leakage no parabola would follow.
    spectra = np.fft.rfft([excitation[:-1], volts[:-1], np.diff(readings)]).T
    bands = list(_bands(len(spectra)))
    ratio, coherence, power = (np.array(part) for part in zip(*(_fit(spectra[band]) for band in bands), strict=True))
    angle = np.array([(band.start + band.stop - 1) / 2 for band in bands]) * 2 * np.pi / (len(volts) - 1)
    response = ratio / np.expm1(1j * angle) * recording.output_unit / recording.drive_unit
    excited = power >= _UNEXCITED * power.max()
    return MeasuredResponse(angle[excited] / recording.period, response[excited], coherence[excited])


def count_tones(signal: Array, most: int = 10) -> int:
    """How many sinusoids hold all but a thousandth of the signal's varying power, up to `most`."""
    window = np.blackman(len(signal))
    power = np.abs(np.fft.rfft((signal - np.average(signal, weights=window)) * window)) ** 2
    negligible = 1e-3 * power.sum()
    for tones in range(1, most):
        peak = int(power.argmax())
        power[max(peak - 3, 0) : peak + 4] = 0
        if power.sum() <= negligible:
            return tones
    return most


def _bands(lines: int) -> Iterator[slice]:
    start = 1
    while start + (width := max(_FEWEST_LINES, round(_BAND * start))) <= lines:
        yield slice(start, start + width)
        start += max(1, min(width, round(_BAND * (start + width / 2))))


def _fit(spectra: ComplexArray) -> tuple[complex, float, float]:
    """Output over drive at the centre of one band, the coherence, and the excitation's power."""
    lines = len(spectra)
    parabola = np.vander(np.linspace(-1, 1, lines), _TERMS, increasing=True)
    leakage = np.linalg.qr(parabola)[0]
    columns = np.column_stack([spectra[:, :1] * parabola, spectra[:, 1:]])
    columns = columns - leakage @ (leakage.T @ columns)
    excitation, signals = columns[:, :_TERMS], columns[:, _TERMS:]
    gains = np.linalg.lstsq(excitation, signals)[0]
    noise = np.sum(np.abs(signals - excitation @ gains) ** 2, axis=0) / (lines - 2 * _TERMS)
    total = np.sum(np.abs(signals) ** 2, axis=0) / (lines - _TERMS)
    with np.errstate(all="ignore"):
        coherence = np.nan_to_num(1 - noise / total).clip(0, 1).min()
        return gains[0, 1] / gains[0, 0], coherence, np.mean(np.abs(excitation[:, 0]) ** 2)
