"""From an experiment's tables to its theory: the sampled plant, the filters, the closed loop, and the law to run."""

from dataclasses import dataclass

from drivers.protocols import Network
from experiments.controllers import DigitalController, Inversion
from experiments.errors import blame
from experiments.experiment import Experiment
from experiments.holds import Setting, with_unit_gain
from experiments.rig import Rig
from sampled.errors import ModelError
from sampled.feedforward import Feedforward
from sampled.holds import Hold
from sampled.law import Law, build_law
from sampled.loops import feedback
from sampled.models import Continuous, Discrete
from sampled.sampling import sample


@dataclass(frozen=True, eq=False)
class Design:
    """All of it rests on the rig's model, and none on its simulation."""

    plant: Continuous  # from the DAC to the output: board, motor and every delay
    board_gain: float  # at DC; 1 when the board is bypassed
    hold: Hold
    sampled: Discrete  # from the command, through the hold, to the output
    controller: Discrete | None
    feedforward: Feedforward | None
    closed_loop: Discrete | None
    law: Law
    remarks: tuple[str, ...]

    @property
    def reference_gain(self) -> float:
        """Output over reference once all has come to rest; infinite for an integrator in open loop."""
        return (self.feedforward.response if self.feedforward else self.closed_loop or self.sampled).minimal().dc_gain

    @property
    def preview(self) -> int:
        return self.feedforward.preview if self.feedforward else 0


def design(
    rig: Rig, experiment: Experiment, source: str, period: float, network: Network | None, delay: float
) -> Design:
    """`period`, `network` and the added `delay` are the devices' own, where these are known."""
    plant = in_loop = rig.plant.model * Continuous((), (), 1.0, delay)
    board_gain = 1.0
    if network and rig.board:
        with blame(source, "board."):
            calibrated = rig.board.calibration.correct(network)
            board = Continuous(calibrated.zeros, calibrated.poles, calibrated.gain)
            # Feedback is divided by the board's DC gain, sign and all, so one controller serves with and without it.
            plant, in_loop, board_gain = plant * board, plant * with_unit_gain(board), board.dc_gain
    with blame(source, "controller."):
        digital = experiment.controller.digital(in_loop, period) if experiment.controller else None
        analog = experiment.controller.model(period) if experiment.controller else None
    with blame(source, "hold."):
        hold = _hold(experiment, digital, Setting(in_loop, period, analog))
    with blame(source, "period"):
        sampled = sample(plant, period, hold)
    feedforward = None
    if experiment.kind in ("feedforward", "combined"):
        with blame(source, "feedforward."):
            feedforward = (experiment.feedforward or Inversion()).design(sampled)
    controller = digital.filter * (1 / board_gain) if digital else None
    with blame(source, "controller." if controller else "feedforward."):
        straight = Discrete((), (), 1.0, period) if experiment.kind == "open-loop" else None
        law = build_law(
            feedforward=feedforward.filter if feedforward else straight,
            desired=feedforward.response if feedforward else None,
            controller=controller,
            hold=hold,
            tracking_time=experiment.controller.unwinding_time(controller)
            if experiment.controller and controller
            else None,
        )
        closed_loop = feedback(controller * sampled) if controller else None
    return Design(
        plant, board_gain, hold, sampled, controller, feedforward, closed_loop, law, digital.remarks if digital else ()
    )


def _hold(experiment: Experiment, digital: DigitalController | None, setting: Setting) -> Hold:
    if digital is None or digital.hold is None:
        return experiment.hold.build(setting)
    if experiment.hold.kind != "zoh" or experiment.kind != "feedback":
        raise ModelError('the extended window shapes the drive itself. Use it with kind = "feedback" and no [hold].')
    return digital.hold
