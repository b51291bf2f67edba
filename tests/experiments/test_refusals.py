import re

import pytest

from bench import BadInput, Bench
from tests.support import MOTOR, experiment, rig

NIDAQ = {"daq": {"backend": "nidaq"}, "safety": {"max_voltage": 10}}
PARTS = {"r1": "100k", "c1": "100 nF", "r2": "25.4 kΩ", "c2": "0.1 µF"}

DANGERS = [
    (rig("1e3/(s+1)^3"), experiment("feedforward"), r"zero at -3\.70.*zero-phase"),
    (rig("1e5/s^2"), experiment("feedforward"), r"zero at -1,"),
    (rig(), experiment(controller={"kp": 1}), r"closed loop is unstable.*lower the gain"),
    (rig(), experiment(controller={"kp": -0.001}), r"closed loop is unstable"),
    (rig("1/(s-1)"), experiment("open-loop", reference={"amplitude": 1}), r"unstable pole at s = 1,"),
    (rig(), experiment(reference={"amplitude": 1000}), r"reach 24\.57 V.*-10 to 10 V.*by 0\.405"),
    (rig(safety={"max_position": 110}), experiment(), r"reach 120\.5 count.*max_position"),
    (rig(safety={"max_speed": 100}), experiment(), r"max_speed = 100"),
    (rig(), experiment(safety={"max_slew": 100}), r"245\.7 V/s.*max_slew"),
    (
        rig(simulation={"dac_range": [0, 5]}, safety={"safe_voltage": 2.5}),
        experiment(reference={"amplitude": 200}),
        r"-2\.5 to 2\.5 V",
    ),
]


@pytest.mark.parametrize(("described", "asked", "message"), DANGERS)
def test_a_dangerous_plan_is_refused_unstored_unless_a_simulated_rig_is_forced(folder, described, asked, message):
    with Bench.open(described) as lab:
        with pytest.raises(BadInput, match=re.compile(message + ".*--force", re.DOTALL)):
            lab.run_blocking(asked)
        assert lab.runs() == []
        forced = lab.run_blocking(asked, force=True)
        assert forced.samples > 0
        assert re.search(message, forced.remarks[0])
        assert abs(forced.signals()["input"]).max() <= 10


@pytest.mark.parametrize(
    ("described", "asked", "options", "message"),
    [
        (rig(**NIDAQ), experiment(), {"force": True}, "only a simulated one can be forced"),
        (rig(**NIDAQ), experiment(hold={"kind": "froh", "beta": -0.5}), {}, "staircase"),
        (rig(), experiment(board="in"), {}, "no board.*multirate"),
        (rig(board=PARTS), experiment(board={"design": "series"}), {}, "soldered"),
        (rig(board=PARTS, **NIDAQ), experiment(), {}, 'wired = "bypass"'),
        (rig(safety={"max_voltage": 5}), experiment(safety={"max_voltage": 6}), {}, "would loosen"),
        (rig(), experiment(), {"overrides": {"safety.max_voltage": 11}}, "would loosen"),
        (rig(), experiment(), {"overrides": {"rig.safety.max_voltage": 11}}, "would loosen"),
        (rig(), experiment(), {"overrides": {"rig.safety": {"max_voltage": 11}}}, "cannot be overridden"),
        (rig(), experiment(), {"overrides": {"rig.safety.watch_encoder": False}}, "no such key"),
        (rig(**NIDAQ), experiment(), {"overrides": {"encoder.scale": 0.001}}, "cannot be overridden"),
        (rig(), experiment(), {"overrides": {"daq.backend": "nidaq"}}, "max_voltage"),
        (rig(), experiment(controller={"transfer": "z"}), {}, "future samples"),
        (rig(), experiment("feedforward", feedforward={"model": "1/(z-2)"}), {}, "model is unstable"),
        ({"plant": {"transfer": MOTOR, "delay": 100}}, experiment(), {}, "limit is 200"),
    ],
)
def test_an_impossible_plan_says_why(folder, described, asked, options, message):
    with Bench.open(described) as lab, pytest.raises(BadInput, match=message):
        lab.check(asked, **options)


def test_an_override_cannot_remove_a_limit_of_the_rig(folder):
    with Bench.open(rig(safety={"max_position": 110})) as lab, pytest.raises(BadInput, match="max_position"):
        lab.check(experiment(), overrides={"rig.safety.max_position": None})


def test_an_unknown_backend_names_the_nearest(run):
    with pytest.raises(BadInput, match=r'\[daq\] backend: no driver "nidak".*Did you mean "nidaq"'):
        run(rig(daq={"backend": "nidak"}, safety={"max_voltage": 10}), experiment())
