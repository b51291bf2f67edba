"""Runs through the drivers and the store, against python-control and the papers' recomputed values."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench import Bench
from sampled import Continuous
from tests.support import LEAD, MOTOR, experiment, rig

s = control.tf("s")
G = 1.35e5 / (s * (s + 5.3))
C = 0.004 * (1 + s / 15) / (1 + s / 150)
T = 0.01


def respond(system, signal):
    return control.forced_response(system, U=signal).outputs


def assert_close(actual, expected, share=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.mark.parametrize(("name", "samples"), [("feedforward-board", 7), ("feedforward-bare", 262)])
def test_deadbeat_drive_dies_out_as_in_the_paper(run, name, samples):
    result = run("ideal", name)
    signals = result.signals()
    drive = np.abs(signals["input"])
    assert np.flatnonzero(drive > 0.01 * drive.max())[-1] + 1 == samples
    assert result.metrics["ringing_samples"] == samples
    assert drive.max() / 25 == pytest.approx(0.29, abs=0.01)
    assert_close(signals["output"], np.r_[0, np.full(299, 25.0)])


def test_the_board_inverts_and_its_drive_carries_that(run):
    assert run("ideal", "feedforward-board").signals()["input"][0] == pytest.approx(-25 / 3.558306, rel=1e-6)


def test_feedback_equals_python_control(run):
    signals = run(rig(), experiment()).signals()
    plant, controller = control.c2d(G, T), control.c2d(C, T, "tustin")
    assert_close(signals["output"], respond(control.feedback(controller * plant), np.full(100, 100.0)))
    assert_close(signals["input"], respond(control.feedback(controller, plant), np.full(100, 100.0)))
    assert_close(signals["predicted"], signals["output"])


def test_output_between_samples_and_a_fractional_delay_equal_a_fast_simulation(run):
    described = {"plant": {"transfer": MOTOR, "delay": "13.75 ms"}}
    signals = run(described, experiment(readings_per_period=8)).signals(between=True)
    expected = respond(control.c2d(control.ss(G), T / 8), np.r_[np.zeros(11), signals["input"][:-11]])
    assert_close(signals["output"], expected)
    assert_close(signals["predicted"], expected)


def test_one_controller_serves_with_and_without_the_inverting_board(run):
    signals = run("ideal", experiment(board="in", reference={"amplitude": 20})).signals()
    loop = control.c2d(C, T, "tustin") * control.c2d(G * (1 + s / 100) / (1 + s / 394.7), T)
    assert_close(signals["output"], respond(control.feedback(loop), np.full(100, 20.0)), 1e-8)


def test_feedforward_follows_the_papers_model(run):
    keys = {"period": 0.1, "duration": 5, "reference": {"amplitude": 0.1}}
    result = run(rig("1/(s(s+1))"), experiment("feedforward", feedforward={"model": "0.17z/(z^2-1.32z+0.5)"}, **keys))
    assert_close(result.signals()["output"], respond(control.tf([0.17, 0], [1, -1.32, 0.5], 0.1), np.full(50, 0.1)))


def test_feedback_added_to_feedforward_is_idle_on_the_model_and_corrects_another_motor(run):
    move = {"shape": "move", "amplitude": 2000, "move_time": 0.4}
    alone, both = (run(rig(), experiment(kind, reference=move)) for kind in ("feedforward", "combined"))
    assert_close(both.signals()["input"], alone.signals()["input"])
    other = rig(simulation={"transfer": "1.2e5/(s*(s+6))"})
    alone, both = (run(other, experiment(kind, reference=move)) for kind in ("feedforward", "combined"))
    assert alone.metrics["steady_state_error"] == pytest.approx(2000 * (1 - 1.2 / 6 * 5.3 / 1.35), rel=0.02)
    assert both.metrics["steady_state_error"] < 0.1


def test_a_disturbance_leaves_the_error_that_the_dc_gain_says(run):
    result = run(rig(), experiment(reference={"amplitude": 0}, disturbance={"amplitude": 0.2, "start": 0.1}))
    assert result.metrics["steady_state_error"] == pytest.approx(0.2 / 0.004)
    assert result.metrics["max_error"] < 1e-9


def test_pid_is_the_filtered_parallel_form(run):
    pid = {"kp": 0.004, "ki": 0.01, "kd": 2e-4, "derivative_filter": "8 ms"}
    controller = control.c2d(0.004 + 0.01 / s + 2e-4 * s / (1 + 0.008 * s), T, "tustin")
    expected = respond(control.feedback(controller * control.c2d(G, T)), np.full(100, 100.0))
    assert_close(run(rig(), experiment(controller=pid)).signals()["output"], expected, 1e-8)


@pytest.mark.parametrize("anti_windup", [True, False])
def test_a_clipped_pi_equals_back_calculation_written_out(run, anti_windup):
    pi = {"kp": 2, "ki": 8, "digitize": "forward-euler", "limit": 1.2, "tracking_time": 0.05}
    keys = {"controller": pi | {"anti_windup": anti_windup}, "reference": {"amplitude": 1}, "duration": 4}
    result = run(rig("1/(s+1)"), experiment(**keys))
    y, integral, expected = 0.0, 0.0, []
    for _ in range(400):
        expected.append(y)
        wanted = 2 * (1 - y) + integral
        drive = np.clip(wanted, -1.2, 1.2)
        integral += 8 * T * (1 - y) + anti_windup * T / 0.05 * (drive - wanted)
        y = np.exp(-T) * y - np.expm1(-T) * drive
    assert_close(result.signals()["output"], expected)
    assert result.metrics["max_error"] < 1e-9
    assert (result.metrics["overshoot_percent"] < 5) == anti_windup
    assert result.metrics["saturation_percent"] > 30


def test_a_truth_that_differs_shows_in_the_metrics_and_fails_a_tight_limit(run):
    limits = {"limits": {"rms_error": {"max": 0.01}}}
    result = run(rig(simulation={"transfer": "1.2e5/(s*(s+6))"}), experiment(**limits))
    controller = control.c2d(C, T, "tustin")
    model, truth = (
        respond(control.feedback(controller * control.c2d(plant, T)), np.full(100, 100.0))
        for plant in (G, 1.2e5 / (s * (s + 6)))
    )
    assert result.metrics["rms_error"] == pytest.approx(np.sqrt(np.mean((truth - model) ** 2)))
    assert result.metrics["max_error"] == pytest.approx(np.abs(truth - model).max())
    assert result.metrics["fit_percent"] == pytest.approx(
        100 * (1 - np.linalg.norm(truth - model) / (10 * truth.std()))
    )
    assert (result.status, result.verdict) == ("completed", "fail")
    assert run(rig(), experiment(**limits)).verdict == "pass"


def test_a_buffered_run_equals_one_played_tick_by_tick(run):
    keys = {"reference": {"shape": "sine", "amplitude": 50, "frequency": 2}, "duration": 40}
    keys["hold"] = {"kind": "staircase", "beta": -0.5}
    ticked, buffered = (
        run(rig(daq={"timing": timing}), experiment("feedforward", **keys)).signals(between=True)
        for timing in ("software", "clocked")
    )
    for name in ("input", "output"):
        assert_close(buffered[name], ticked[name], 1e-12)


def test_the_same_seed_gives_the_same_bits(run):
    noisy = rig(simulation={"encoder_noise": 1, "dac_noise": 0.01})
    first, again, other = (run(noisy, experiment(seed=seed)).signals()["output"] for seed in (1, 1, 2))
    assert first.tobytes() == again.tobytes() != other.tobytes()


def test_an_analog_sensor_closes_the_loop_as_the_encoder_does(run):
    analog = {
        "plant": {"transfer": MOTOR, "sensor": "pot"},
        "encoder": {"kind": "none"},
        "daq": {"inputs": {"pot": {"channel": "ai0", "scale": 100, "unit": "count"}}},
    }
    assert_close(run(analog, experiment()).signals()["output"], run(rig(), experiment()).signals()["output"])


@st.composite
def plants(draw):
    rate = st.floats(0.5, 300)
    poles = [complex(-draw(rate)) for _ in range(draw(st.integers(1, 3)))] + [0j] * draw(st.integers(0, 1))
    for _ in range(draw(st.integers(0, 2))):
        pole = complex(-draw(rate), draw(rate))
        poles += [pole, pole.conjugate()]
    zeros = [draw(rate) * draw(st.sampled_from([-1, -1, 1])) for _ in range(draw(st.integers(0, len(poles))))]
    delay = draw(st.sampled_from([0, 0.02, 0.0037, 0.0251]))
    return Continuous(zeros, poles, 10 ** draw(st.floats(-3, 5)), delay)


HOLDS = [{"kind": "zoh"}, {"kind": "froh", "beta": -0.4}, {"kind": "staircase", "beta": 0.7, "steps": 3}]


@settings(max_examples=40)
@given(plants(), st.sampled_from(HOLDS), st.sampled_from(["open-loop", "feedforward", "feedback"]), st.booleans())
def test_simulation_equals_prediction_on_random_plants(tmp_path_factory, plant, hold, kind, board):
    keys = {"hold": hold, "board": board, "reference": {"shape": "square", "amplitude": 1, "frequency": 3}}
    if kind == "feedforward":
        keys["feedforward"] = {"method": "zero-phase"}
    if kind == "feedback":
        keys["controller"] = {"kp": 0.05 / np.abs(plant.frequency_response(np.geomspace(0.5, 3000, 200))).max()}
    described = rig(plant, board={"kind": "ideal", "transfer": "-(s+100)/(s+394.7)"}, safety={"max_voltage": 1e200})
    with Bench.open(described, db=tmp_path_factory.getbasetemp() / "random.sqlite") as lab:
        result = lab.run_blocking(experiment(kind, **keys), force=True)
        signals = result.signals(between=True)
    assert result.status == "completed"
    assert_close(signals["output"], signals["predicted"])


def test_a_model_object_serves_as_a_transfer(run):
    from_objects = run(rig(G), experiment(controller={"transfer": control.c2d(C, T, "tustin")})).signals()["output"]
    assert_close(from_objects, run(rig(MOTOR), experiment(controller={"transfer": LEAD})).signals()["output"])
