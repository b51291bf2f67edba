"""The page that `hilbench reproduce` writes: each paper's figures, and its printed values beside the computed ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType

from bench.papers.findings import Drawing, Row
from bench.reports.page import Page, Part
from bench.wording import value_text

DIGITS = 6


@dataclass(frozen=True)
class Reproduction:
    paper: str
    title: str
    rows: Sequence[Row]
    drawings: Sequence[Drawing]

    @property
    def differing(self) -> list[Row]:
        return [row for row in self.rows if not row.agrees]

    @property
    def tally(self) -> str:
        return f"{len(self.rows) - len(self.differing)} of {len(self.rows)} values agree"


def reproduce(name: str, paper: ModuleType, *, drawn: bool) -> Reproduction:
    return Reproduction(name, paper.TITLE, paper.rows(), paper.drawings() if drawn else ())


def cells(row: Row) -> list[str]:
    """The item, the printed value, the computed one, and the note."""
    return [row.item, value_text(row.printed, DIGITS), value_text(row.computed, DIGITS), row.note]


def reproduction_report(papers: Sequence[Reproduction]) -> Page:
    overview = [[paper.title, str(len(paper.rows)), str(len(paper.differing))] for paper in papers]
    return Page(
        title="The papers, reproduced",
        subtitle="Every value and figure is computed afresh. Where a printed value differs, the note says why.",
        parts=[
            Part(header=["paper", "values", "that differ"], rows=overview),
            *(part for paper in papers for part in _parts(paper)),
        ],
    )


def _parts(paper: Reproduction) -> Iterator[Part]:
    header = ["item", "printed", "computed", "note"]
    yield Part(paper.title, text=[f"{paper.tally}."])
    yield from (Part(figure=drawing.figure, caption=drawing.caption) for drawing in paper.drawings)
    for verb, rows in (("differ", paper.differing), ("agree", [row for row in paper.rows if row.agrees])):
        yield Part(f"{paper.paper.title()}: the values that {verb}", header=header, rows=[cells(row) for row in rows])
