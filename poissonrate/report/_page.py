"""`report`: fits as one HTML file that needs nothing else."""

import base64
import html
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from typing import Any

import pandas as pd

from poissonrate._core.notes import RowsError
from poissonrate._version import __version__
from poissonrate.errors import DataError
from poissonrate.io._writing import write_atomically
from poissonrate.model._compare import compare
from poissonrate.model._model import Model
from poissonrate.model._ratefit import RateFit
from poissonrate.report._labels import Labels
from poissonrate.report._table import named_models
from poissonrate.report.text._blocks import Notes, Pairs
from poissonrate.report.text._fit_tables import Style, fit_blocks, side_by_side
from poissonrate.report.text._frame_tables import frame_blocks
from poissonrate.report.text._writers import escape_html, one_line, to_html

# A result with more rows is a curve's grid, which its plot shows better.
MAX_ROWS = 60

_LIBRARIES = ("statsmodels", "formulaic", "patsy", "numpy", "scipy", "pandas", "matplotlib")
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 56em;
  margin: 2em auto; padding: 0 1em; }}
h2 {{ margin-top: 2em; border-bottom: 1px solid #ccc; break-after: avoid; }}
h1, h2, li, .facts td + td {{ overflow-wrap: anywhere; }}
.poissonrate {{ overflow-x: auto; }}
table {{ border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }}
th, td {{ padding: .15em .7em; vertical-align: top; }}
.results {{ border-top: 2px solid; border-bottom: 2px solid; }}
.results th {{ border-bottom: 1px solid; vertical-align: bottom; }}
.results td + td, .facts td:first-child {{ white-space: nowrap; }}
.facts td:first-child, ul, figcaption {{ color: #505050; }}
ul, figcaption {{ font-size: .9em; }}
figure {{ margin: 1.5em 0; break-inside: avoid; }}
img {{ max-width: 100%; }}
</style>
</head>
<body>
{body}
</body>
</html>
"""


def report(
    fits: RateFit | Sequence[RateFit] | Mapping[Any, RateFit],
    path: str | os.PathLike[str],
    *,
    title: str = "Rate analysis",
    labels: Mapping[Any, str] | None = None,
    results: Mapping[str, pd.DataFrame] | None = None,
    method: str = "wald",
    alpha: float = 0.05,
) -> None:
    """Write one self-contained HTML file: totals, exclusions, tables, plots, versions and fingerprints.

    The same input gives the same bytes. Notes count the rows that were left out, and name none.

    Parameters
    ----------
    fits : RateFit, or a list or dict of them
        Several are also set side by side, and compared if they are fits to the same data.
    path : str or path
    title : str
    labels : dict, optional
        Words for variables and levels, as in `table`.
    results : dict, optional
        Further tables of results by heading, such as risks or a `rate_table`. Each is shown with its plot.
    method : {"wald", "profile"}
        The limits of the rate ratios.
    alpha : float
        0.05 gives 95% limits.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import poissonrate as pr
    >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report(model, path := pathlib.Path(folder, "doctors.html"))
    ...     "1.43 (1.15 to 1.76)" in path.read_text(encoding="utf-8")
    True
    """
    models, style = named_models(fits), Style(method, alpha, Labels.read(labels), row_labels=False)
    if not isinstance(path, str | os.PathLike):
        raise DataError("path must be the name of a file. Give several fits as a list: report([a, b], path).")
    results = {} if results is None else results
    if not isinstance(results, Mapping) or not all(
        isinstance(table, pd.DataFrame) and not table.empty for table in results.values()
    ):
        raise DataError('results must map headings to tables with rows, as in {"Risk": hazard.risk()}.')
    parts = [
        f"<h1>{escape_html(str(title))}</h1>",
        *_fit_sections(models, style),
        *_result_sections(results, style),
        *_provenance(models),
    ]
    write_atomically(path, _PAGE.format(title=html.escape(one_line(str(title))), body="\n".join(parts)))


def _heading(text: object) -> str:
    return f"<h2>{escape_html(str(text))}</h2>"


def _figure(caption: str, svg: str) -> str:
    """As an image, so that the ids within one figure cannot clash with another's."""
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
    image = f'<img src="{source}" alt="{html.escape(one_line(caption))}">'
    return f"<figure>{image}<figcaption>{escape_html(caption)}</figcaption></figure>"


def _fit_sections(models: Mapping[str, Model], style: Style) -> Iterator[str]:
    from poissonrate.report.plots._figures import fit_figures

    effects = {name: style.effects(model) for name, model in models.items()}
    if len(models) > 1:
        yield _heading("Side by side")
        yield to_html(side_by_side(models, effects, style))
        yield from _comparison(models, style)
    for name, model in models.items():
        yield _heading(name or "Model")
        yield to_html(fit_blocks(model, effects[name], style))
        yield from (_figure(*figure) for figure in fit_figures(model, effects[name], style))


def _comparison(models: Mapping[str, Model], style: Style) -> Iterator[str]:
    if len({model.spec.cause for model in models.values()}) > 1:
        return
    yield _heading("Comparison")
    try:
        table = compare(**{name: RateFit(model) for name, model in models.items()})
    except DataError as error:
        reason = error.note.text(labels=False) if isinstance(error, RowsError) else error
        yield to_html([Notes((f"The likelihoods are not compared. {reason}",))])
    else:
        note = Notes(("LR tests a model against the one above it, where one lies within the other.",))
        yield to_html([*frame_blocks(table, style.labels, style.digits), note])


def _result_sections(results: Mapping[str, pd.DataFrame], style: Style) -> Iterator[str]:
    from poissonrate.report.plots._figures import result_figure

    for heading, table in results.items():
        yield _heading(heading)
        svg = result_figure(table, style)
        if svg is None or len(table) <= MAX_ROWS:
            yield to_html(frame_blocks(table, style.labels, style.digits))
        if svg is not None:
            yield _figure(str(heading), svg)


def _provenance(models: Mapping[str, Model]) -> Iterator[str]:
    prints = [(f"Data fingerprint{name and ', '}{name}", model.fingerprint) for name, model in models.items()]
    versions = [("poissonrate", __version__), ("Python", platform.python_version())]
    versions += [(name, metadata.version(name)) for name in _LIBRARIES]
    note = (
        "A fingerprint is a hash of the values that a fit used. The versions are those that wrote this page."
    )
    yield _heading("Data and software")
    yield to_html([Pairs((*prints, *versions)), Notes((note,))])
