"""A hook for MkDocs: pages of docstrings for every public name, sorted by the layer that defines it."""

from pathlib import Path

from mkdocs.structure.files import File

import poissonrate as pr

PAGES = {
    "follow-up": ("Follow-up", ["followup"]),
    "models": ("Models", ["model"]),
    "curves": ("Curves", ["curves"]),
    "classical": ("Without a model", ["classical", "reference"]),
    "files": ("Files, reports and errors", ["io", "report", "datasets", "errors"]),
}
# Classes that users meet only as results.
RETURNED = [
    "poissonrate.model._causes.CauseFits",
    "poissonrate.model.transitions._fits.TransitionFits",
    "poissonrate.model._proportional.ProportionalityTest",
    "poissonrate.report._summary.Summary",
]


def on_config(config):
    """The site starts at the repository's root, so that the pages' links work in both."""
    config.docs_dir = str(Path(__file__).parents[1])


def public_paths():
    names = sorted((name for name in pr.__all__ if not name.startswith("_")), key=str.swapcase)
    for value in (getattr(pr, name) for name in names):
        yield f"{value.__module__}.{value.__name__}" if callable(value) else value.__name__


def on_files(files, config):
    page_of = {layer: page for page, (_, layers) in PAGES.items() for layer in layers}
    texts = {page: f"# {title}\n" for page, (title, _) in PAGES.items()}
    for path in [*public_paths(), *RETURNED]:
        texts[page_of[path.split(".")[1]]] += f"\n::: {path}\n"
    for page, text in texts.items():
        files.append(File.generated(config, f"reference/{page}.md", content=text))
    return files
