"""Models from recordings, and the reasons why a run missed its model."""

from sampled.identification.diagnosis import Cause, diagnose
from sampled.identification.estimation import HeldOut
from sampled.identification.intervals import Estimate
from sampled.identification.motor import MotorFit, fit_motor
from sampled.identification.spectra import MeasuredResponse, measure_response
from sampled.identification.transfer import TransferFit, fit_transfer, measure_sampled_model

__all__ = [
    "Cause",
    "Estimate",
    "HeldOut",
    "MeasuredResponse",
    "MotorFit",
    "TransferFit",
    "diagnose",
    "fit_motor",
    "fit_transfer",
    "measure_response",
    "measure_sampled_model",
]
