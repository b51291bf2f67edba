"""A plan: a rig and an experiment, frozen, with all that follows from the two."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from drivers.errors import SettingError
from drivers.protocols import Array, Network, Schedule, Timing
from experiments.columns import Layout, layout_of
from experiments.design import Design, design
from experiments.errors import blame
from experiments.experiment import Experiment
from experiments.networks import wanted_network
from experiments.rig import Rig
from experiments.safety import RigSafety
from experiments.setup import Options, Setup
from experiments.signals import Step
from sampled.errors import ModelError

DEFAULT_READINGS = 8
_SILENCE = Step(shape="step", amplitude=0.0)


@dataclass(frozen=True)
class Order:
    """What is asked for. The two sources are the files' names, for messages."""

    rig: Rig
    experiment: Experiment
    rig_source: str = "the rig"
    source: str = "the experiment"
    options: Options = field(default_factory=Options)


@dataclass(frozen=True, eq=False)
class Plan:
    order: Order
    setup: Setup
    safety: RigSafety
    design: Design | None  # a recording has none

    @property
    def rig(self) -> Rig:
        return self.order.rig

    @property
    def experiment(self) -> Experiment:
        return self.order.experiment

    @property
    def period(self) -> float:
        return self.setup.schedule.period

    @property
    def realtime(self) -> bool:
        return self.setup.options.realtime or not self.rig.simulated

    @property
    def seed(self) -> int:
        return self.rig.simulation.seed if self.experiment.seed is None else self.experiment.seed

    @property
    def loop_samples(self) -> int | None:
        """How many periods the loop plays; None where it goes on until it is stopped, as when it awaits a trigger."""
        return None if self.experiment.trigger else self.experiment.samples

    @cached_property
    def layout(self) -> Layout:
        schedule = self.setup.schedule
        return layout_of(
            self.rig,
            schedule,
            reference_unit="V" if self.experiment.kind == "open-loop" else self.output_unit,
            timed=self.realtime and schedule.timing != Timing.CLOCKED,
        )

    @property
    def output_unit(self) -> str:
        return self.rig.sensors[self.rig.plant.sensor]

    @property
    def declared_limit(self) -> float:
        """The clip that the controller asks for, which the prediction therefore includes."""
        controller = self.experiment.controller
        return controller.limit if controller and controller.limit else math.inf

    @property
    def drive_range(self) -> tuple[float, float]:
        """What the rig's limit and the card allow."""
        return max(-self.safety.max_voltage, self.setup.min_drive), min(self.safety.max_voltage, self.setup.max_drive)

    def signals(self, first: int, count: int) -> tuple[Array, Array, Array]:
        """The reference, the same as early as the law wants it, and the disturbance, from sample `first`."""
        experiment, preview = self.experiment, self.design.preview if self.design else 0
        duration = experiment.duration or math.inf
        reference = (experiment.reference or _SILENCE).samples(first, count + preview, self.period, duration)
        disturbance = (experiment.disturbance or _SILENCE).samples(first, count, self.period, duration)
        return reference[:count], reference[preview:], disturbance


def make_plan(order: Order, setup: Setup | None = None) -> Plan:
    """The plan for devices that are set up so, or else that do just as they are asked. `vet` judges its dangers."""
    rig, experiment = order.rig, order.experiment
    safety = rig.safety.tightened(experiment.safety, order.source)
    if setup:
        period, network, delay = setup.schedule.period, setup.network, setup.schedule.delay
    else:
        period, network, delay = experiment.period, _asked_network(order), 0.0
    theory = design(rig, experiment, order.source, period, network, delay) if experiment.drives else None
    if setup is None:
        schedule = Schedule(Timing.SOFTWARE, period, steps=0, readings=experiment.readings_per_period or 1)
        if theory:
            readings = experiment.readings_per_period or DEFAULT_READINGS
            schedule = Schedule(Timing.SOFTWARE, period, theory.law.steps, readings, theory.law.ramp)
        setup = Setup(order.options, schedule, network, -safety.max_voltage, safety.max_voltage)
    return Plan(order, setup, safety, theory)


def adapt(plan: Plan, setup: Setup) -> Plan:
    """The plan for the devices as they turned out. Its design is the very same one if they changed nothing in it."""
    schedule = setup.schedule
    if (schedule.period, schedule.delay, setup.network) == (plan.period, plan.setup.schedule.delay, plan.setup.network):
        return replace(plan, setup=setup)
    return make_plan(plan.order, setup)


def _asked_network(order: Order) -> Network | None:
    if not order.experiment.drives:
        return None
    with blame(order.source, "board."):
        try:
            return wanted_network(order.rig, order.experiment.board, order.experiment.period)
        except SettingError as error:
            raise ModelError(f"the board of {order.rig_source} cannot do this. {error}") from error
