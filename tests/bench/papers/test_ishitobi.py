import pytest

from bench.papers import ishitobi


@pytest.fixture(scope="module")
def rows():
    return {row.item: row for row in ishitobi.rows()}


def test_only_the_misprints_disagree_and_each_is_named(rows):
    notes = {item: row.note for item, row in rows.items() if not row.agrees}
    assert all(notes.values())
    assert [item.split(":")[0] for item in notes] == ["Eqs. 7 to 15", "Eq. 18", "Theorem 2 (ii)"]


def test_the_example(rows):
    zero_order, ideal, staircase = (row for item, row in rows.items() if "Section 5" in item)
    assert "1.366025" in zero_order.note
    assert (ideal.computed, staircase.computed) == pytest.approx((2, 1.5), rel=1e-10)
    assert "1.777778, and four 1.875000" in staircase.note


def test_every_drawing_has_a_caption_and_curves():
    drawings = ishitobi.drawings()
    assert len(drawings) == 3
    for drawing in drawings:
        assert drawing.caption
        assert all(axis.has_data() and axis.get_xlabel() for axis in drawing.figure.axes)
