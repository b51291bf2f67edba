"""Which of the three papers' printed values agree, and that each of the others is explained."""

from functools import cache

import pytest

from bench.papers import braileanu, raviv, shahnazi

DISAGREE = {
    shahnazi: {
        *(f"Tables 4 and 5: Δ₁ = q₁, k = {k}" for k in (8, 15, 20, 30)),
        *(f"Table 4: Δ₂, k = {k}" for k in (2, 3, 4, 5, 6, 8, 10, 15, 25, 30)),
        *(f"Table 4: Δ₂ without the 1/2!, k = {k}" for k in (10, 15, 20, 30)),
        *(f"Table 5: q₂, k = {k}" for k in (15, 20)),
        "Tables 6 and 7: P1 = P2, m = 1",
        "Table 6: P1, m = 2",
        "Section 5: the controller's pole",
        "Table 8, continuous: overshoot (%)",
        *(f"Table 8, {hold}: peak's frequency" for hold in ("ZOH", "P1, m = 1", "P1, m = 2")),
    },
    raviv: {
        "Example b: D'(z), numerator and denominator",
        "Example b: D(z), numerator and denominator",
        "Example c: D'(z) by Katz's prewarping, numerator and denominator",
        "Example c: the loop with D(z) is stable",
        "Example d: D'(z) from the printed analog controller, numerator and denominator",
    },
    braileanu: {
        "Section III: the factor of H_D(z)",
        "Section III: the zeros of H_D(z)",
        "Fig. 8: the loop with Eq. 14 and Fig. 3's design is stable",
    },
}
each_paper = pytest.mark.parametrize("paper", DISAGREE, ids=lambda paper: paper.__name__)


@cache
def rows_of(paper):
    rows = paper.rows()
    by_item = {row.item: row for row in rows}
    assert len(by_item) == len(rows)
    return by_item


@each_paper
def test_only_the_known_rows_disagree_and_each_says_why(paper):
    differing = [row for row in rows_of(paper).values() if not row.agrees]
    assert {row.item for row in differing} == DISAGREE[paper]
    assert all(row.note for row in differing)


@pytest.mark.parametrize(
    ("paper", "item", "right"),
    [
        (shahnazi, "Tables 6 and 7: P1 = P2, m = 1", (1.6767, -0.6767)),
        (shahnazi, "Table 4: Δ₂ without the 1/2!, k = 15", 0.4895),
        (shahnazi, "Section 5: the controller's pole", 0.0735),
        (raviv, "Example b: D'(z), numerator and denominator", (0.169233, -0.3149, 0.146377, 1, -1.2893, 0.29)),
    ],
)
def test_a_misprint_is_set_beside_the_right_value(paper, item, right):
    assert rows_of(paper)[item].computed == pytest.approx(right, abs=6e-5)


@each_paper
def test_every_panel_has_curves_and_labelled_axes(paper):
    panels = [axis for drawing in paper.drawings() for axis in drawing.figure.axes]
    assert len(panels) >= 5
    assert all(axis.lines and axis.get_xlabel() and axis.get_ylabel() for axis in panels)
