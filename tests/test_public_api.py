"""The public interface is a promise. Run this file to print its present listing."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import poissonrate as pr
from poissonrate.curves.limits._request import Options
from poissonrate.model._causes import CauseFits
from poissonrate.model._proportional import ProportionalityTest
from poissonrate.model.transitions._fits import TransitionFits
from poissonrate.report._summary import Summary

ROOT = Path(__file__).parents[1]
RETURNED = [CauseFits, ProportionalityTest, Summary, TransitionFits]


def signature(function):
    full = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name != "self"]
    return str(full.replace(parameters=bare, return_annotation=full.empty))


def entries(name, value):
    if inspect.ismodule(value):
        for inner in sorted(value.__all__):
            yield from entries(f"{name}.{inner}", getattr(value, inner))
    elif not inspect.isclass(value):
        yield name + (signature(value) if callable(value) else "")
    elif issubclass(value, Exception):
        yield f"{name}: {value.__base__.__name__}"
    else:
        yield name + ("" if value in (*RETURNED, pr.RateFit) else signature(value))
        own = {
            key for base in value.__mro__ if base.__module__.startswith("poissonrate") for key in vars(base)
        }
        own |= (
            {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
        )
        for key in sorted(key for key in own if not key.startswith("_")):
            yield from entries(f"{name}.{key}", getattr(value, key, None))


def listing():
    returned = [line for kind in RETURNED for line in entries(kind.__name__, kind)]
    return [*entries("pr", pr), *returned, f"options of the converters: {', '.join(Options.__annotations__)}"]


def test_names_and_signatures_are_those_promised():
    assert listing() == Path(__file__).with_name("public_api.txt").read_text().splitlines()


def test_the_api_page_names_them_all():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    assert {re.match(r"[\w.]+", line).group().split(".")[-1] for line in listing()} - words == set()


def test_heavy_libraries_load_on_first_use():
    code = "import sys, poissonrate; print([m for m in sys.modules if m.split('.')[0] in sys.argv])"
    heavy = ["statsmodels", "matplotlib", "formulaic", "patsy", "dask"]
    assert subprocess.check_output([sys.executable, "-c", code, *heavy], text=True).strip() == "[]"


if __name__ == "__main__":
    print("\n".join(listing()))
