"""`Summary`, the printable result, and the summaries of follow-up and of a fit."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from poissonrate._core.band_names import shown
from poissonrate.report._labels import value_text
from poissonrate.report.text import _writers
from poissonrate.report.text._blocks import Block, Grid, Notes, Pairs, Row, Title
from poissonrate.report.text._fit_tables import Style, fit_blocks
from poissonrate.report.text._numbers import amount

if TYPE_CHECKING:
    from poissonrate.followup._cohort import Cohort
    from poissonrate.model._model import Model

Destination: TypeAlias = str | os.PathLike[str] | None


@dataclass(frozen=True, repr=False)
class Summary:
    """Results laid out for reading. `table` and the ``summary()`` methods make one.

    It prints as text and shows as HTML in a notebook. Each ``to_`` method returns a string, and also
    writes it in UTF-8 to `path` if that is given.

    Examples
    --------
    >>> import poissonrate as pr
    >>> print(pr.table(pr.rate(7, 500, per=1000)).to_markdown())
    | Events | Person-time | Rate per 1,000 (95% CI) |
    |--:|--:|--:|
    | 7 | 500 | 14.0 (5.6 to 28.8) |
    ...
    """

    _blocks: tuple[Block, ...]

    def __repr__(self) -> str:
        return _writers.to_text(self._blocks)

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self, path: Destination = None) -> str:
        """An HTML fragment. For a whole page, see `report`."""
        return _deliver(_writers.to_html(self._blocks), path)

    def to_markdown(self, path: Destination = None) -> str:
        """Markdown with pipe tables."""
        return _deliver(_writers.to_markdown(self._blocks), path)

    def to_latex(self, path: Destination = None) -> str:
        """A LaTeX fragment that needs no package."""
        return _deliver(_writers.to_latex(self._blocks), path)

    def to_csv(self, path: Destination = None, *, bom: bool = False) -> str:
        """The cells as printed, for a spreadsheet. Text that it would run gets a leading apostrophe.

        `bom` puts a byte-order mark first, without which Excel garbles accents.
        """
        return _deliver(_writers.BYTE_ORDER_MARK * bool(bom) + _writers.to_csv(self._blocks), path)


def _deliver(text: str, path: Destination) -> str:
    if path is not None:
        from poissonrate.io._writing import write_atomically

        write_atomically(path, text)
    return text


def summarize_fit(model: "Model", *, method: str, alpha: float) -> Summary:
    style = Style(method, alpha)
    return Summary(tuple(fit_blocks(model, style.effects(model), style)))


def summarize_fits(models: Mapping[str, "Model"], *, method: str, alpha: float) -> Summary:
    """Each fit's summary, with its name in the title."""
    style, blocks = Style(method, alpha), list[Block]()
    for name, model in models.items():
        title, *rest = fit_blocks(model, style.effects(model), style)
        assert isinstance(title, Title)
        blocks += [Title(f"{name}: {title.text}"), *rest]
    return Summary(tuple(blocks))


def summarize_followup(cohort: "Cohort") -> Summary:
    totals, outside = cohort.totals()
    facts = [("People", amount(totals.people))]
    if totals.rows != totals.people:
        facts.append(("Rows", amount(totals.rows)))
    facts.append(("Events", amount(sum(totals.events))))
    if len(cohort.causes) > 1:
        causes = zip(cohort.causes, totals.events, strict=True)
        facts += [(f"  {value_text(cause)}", amount(events)) for cause, events in causes]
    facts.append(("Person-time", amount(totals.person_time) + " years" * (cohort.kind == "dates")))
    facts += [step.describe() for step in cohort.history.steps]
    scales = []
    for scale in cohort.scales:
        reach = [f"{round(limit, 6) + 0.0:.6g}" for limit in totals.ranges.get(scale, ())] or ["", ""]
        breaks = shown(cohort.breaks[scale]) if scale in cohort.breaks else None
        bands = "not split" if breaks is None else f"{len(breaks) - 1:,} from {breaks[0]:g} to {breaks[-1]:g}"
        scales.append(Row((scale, *reach, bands)))
    notes = tuple(map(str, (*cohort.notes, *outside))) or ("Nothing was left out.",)
    grid = Grid(("Time scale", "From", "To", "Bands"), tuple(scales))
    return Summary((Title("Follow-up"), Pairs(tuple(facts)), grid, Notes(notes)))
