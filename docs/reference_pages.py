"""A hook for MkDocs: pages of docstrings for every public name, sorted by the layer that defines it."""

import re
from importlib.util import find_spec
from pathlib import Path

from mkdocs.structure.files import File

import poissonrate as pr

PAGES = {
    "follow-up": ("Follow-up", ["followup"]),
    "models": ("Models", ["model"]),
    "curves": ("Curves", ["curves", "_core"]),
    "classical": ("Without a model", ["classical", "reference"]),
    "files": ("Files, reports and errors", ["io", "report", "datasets", "errors"]),
}
# Classes that users meet only as results.
RETURNED = [
    "poissonrate.model._causes.CauseFits",
    "poissonrate.model.transitions._fits.TransitionFits",
    "poissonrate.model._proportional.ProportionalityTest",
    "poissonrate.report._summary.Summary",
    "poissonrate._core.results.ResultTable",
]
NO_CONSTRUCTOR = "    options: {merge_init_into_class: false}\n"


def on_config(config):
    """The site starts at the repository's root, so that the pages' links work in both."""
    config.docs_dir = str(Path(__file__).parents[1])


def entries():
    """Each name's layer and path. The public path gives a lasting link, but a folder may hide it."""
    names = sorted((name for name in pr.__all__ if not name.startswith("_")), key=str.swapcase)
    for name in names:
        value = getattr(pr, name)
        home = f"{value.__module__}.{name}" if callable(value) else value.__name__
        yield home.split(".")[1], home if find_spec(f"poissonrate.{name}") else f"poissonrate.{name}"
    yield from ((path.split(".")[1], path) for path in RETURNED)


def on_files(files, config):
    page_of = {layer: page for page, (_, layers) in PAGES.items() for layer in layers}
    texts = {page: f"# {title}\n" for page, (title, _) in PAGES.items()}
    for layer, path in entries():
        returned = path in (*RETURNED, "poissonrate.RateFit")
        texts[page_of[layer]] += f"\n::: {path}\n" + NO_CONSTRUCTOR * returned
    for page, text in texts.items():
        files.append(File.generated(config, f"reference/{page}.md", content=text))
    return files


def on_page_content(html, **_):
    """As an argument's type, "table" means any table, and must not link to the function of that name."""
    return re.sub(r"<autoref [^>]*>table</autoref>", "table", html)
