from math import nan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from experiments.errors import BadInput
from tests.bench.formats.examples import lvm_text

MATRIX = [(1.5, 2.5), (3.5, 4.5), (5.5, 6.5)]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    segments=st.lists(st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=5), min_size=1, max_size=3),
    x_columns=st.sampled_from(["No", "One", "Multi"]),
    marks=st.sampled_from(["\t.", "\t,", ",."]),
    step=st.sampled_from([0.001, 3.90625e-5, 2.0]),
    headings=st.booleans(),
)
def test_any_layout_comes_back_exactly(read_text, segments, x_columns, marks, step, headings):
    segments = [MATRIX, *segments]
    text = lvm_text(
        segments, x_columns=x_columns, separator=marks[0], mark=marks[1], steps=(step, step), headings=headings
    )
    recording, matrix = read_text(text, "data.lvm"), np.concatenate(segments)
    assert [column.label for column in recording.columns] == ["Drive, raw (Volts)", "Shake (Trigger) (m/s^2)"]
    assert_array_equal(np.transpose([column.values for column in recording.columns]), matrix)
    assert_allclose(recording.time, step * np.arange(len(matrix)), rtol=1e-14)
    assert (recording.period, recording.even) == (step, True)


def test_a_channel_without_samples_shifts_nothing(read_text):
    recording = read_text(lvm_text([[(nan, 1), (nan, 2)]], x_columns="One"))
    assert_array_equal([column.values for column in recording.columns], [[nan, nan], [1, 2]])


def test_segments_that_restart_are_placed_by_their_dates(read_text):
    recording = read_text(lvm_text([MATRIX, MATRIX], restart=True))
    assert_allclose(recording.time, [0, 0.001, 0.002, 1, 1.001, 1.002])
    assert not recording.even


@pytest.mark.parametrize("x_columns", ["No", "Multi"])
def test_channels_on_different_clocks_need_a_choice(read_text, x_columns):
    text = lvm_text([MATRIX], x_columns=x_columns, steps=(0.001, 0.004))
    with pytest.raises(BadInput, match="--group"):
        read_text(text)
    recording = read_text(text, group="shake (trigger)")
    assert (recording.period, [column.values[0] for column in recording.columns]) == (0.004, [2.5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("X_Value", "", "X_Value"),
        ("3.5", "3,5", "line 22.*decimal comma"),
        ("3.5", "x", 'line 22 has "x"'),
        ("Delta_X", "Other", "--period"),
        ("X_Dimension\tTime", "X_Dimension\tFrequency", "against Frequency"),
        ("\t5.5", "Channels\t2\r\n\t5.5", "line 24 has data"),
        ("\t5.5", "X_Value\tOther\r\n\t5.5", "line 23 starts a segment with other channels"),
        ("\t5.5", "x\t5.5", "line 23"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place(read_text, old, new, message):
    with pytest.raises(BadInput, match=message):
        read_text(lvm_text([MATRIX]).replace(old, new))


def test_the_time_can_be_overridden(read_text):
    text = lvm_text([MATRIX], x_columns="One")
    assert read_text(text, period=0.5).time.tolist() == [0, 0.5, 1]
    by_channel = read_text(text, time=2, time_unit="s")
    assert (by_channel.time.tolist(), len(by_channel.columns)) == ([1.5, 3.5, 5.5], 1)
