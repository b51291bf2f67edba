import pytest

from bench.papers import sogo


@pytest.fixture(scope="module")
def rows():
    return {row.item: row for row in sogo.rows()}


def test_only_the_misprints_disagree_and_each_is_named(rows):
    notes = {item: row.note for item, row in rows.items() if not row.agrees}
    assert all(notes.values())
    assert [item.split(":")[0] for item in notes] == [
        "Example 1",
        "Eq. 7",
        "Eq. 9",
        "Example 2",
        "Eq. 26",
        "Eq. 26",
        "Eq. 26",
    ]


def test_the_right_values_stand_beside_the_misprints(rows):
    computed = [row.computed for item, row in rows.items() if item.startswith("Eq. 26:")]
    assert computed == pytest.approx([3.558306, -0.452881, 0.368074, 0.019313], abs=1e-6)
    assert rows["Eq. 9: B₃(z)"].computed == (1, 4, 1)


def test_the_network_shortens_the_ringing(rows):
    note = rows["Figs. 5 and 7: the drive rings far longer without C(s)"].note
    assert "after 7 samples with C(s), and after 262 without" in note


def test_every_drawing_has_a_caption_and_curves():
    drawings = sogo.drawings()
    assert len(drawings) == 4
    for drawing in drawings:
        assert drawing.caption
        assert all(axis.has_data() and axis.get_xlabel() for axis in drawing.figure.axes)
