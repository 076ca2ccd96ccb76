"""The public interface is a promise. Run this file to add what is new to public_api.txt."""

import ast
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
from poissonrate.model.profiled._schoenfeld import SchoenfeldTest
from poissonrate.model.transitions._fits import TransitionFits
from poissonrate.report._summary import Summary

ROOT = Path(__file__).parents[1]
PROMISED = Path(__file__).with_name("public_api.txt")
RETURNED = [CauseFits, ProportionalityTest, SchoenfeldTest, Summary, TransitionFits]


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


def parameters(line):
    """The positional names in order, and every parameter's default as text, or None if it is required."""
    given = ast.parse(f"def f{line[line.index('(') :]}: ...").body[0].args
    names = [argument.arg for argument in given.posonlyargs + given.args]
    defaults = [None] * (len(names) - len(given.defaults)) + given.defaults + given.kw_defaults
    everyone = zip([*names, *(argument.arg for argument in given.kwonlyargs)], defaults, strict=True)
    rest = {f"*{argument.arg}": "" for argument in (given.vararg, given.kwarg) if argument}
    return names, {name: default and ast.unparse(default) for name, default in everyone} | rest


def test_every_name_and_signature_is_promised():
    assert set(listing()) - set(PROMISED.read_text().splitlines()) == set(), "Run tests/test_public_api.py"


def test_every_call_that_was_promised_still_works():
    present = {line.partition("(")[0]: line for line in listing()}
    for line in set(PROMISED.read_text().splitlines()) - set(present.values()):
        (order, old), (new_order, new) = parameters(line), parameters(present[line.partition("(")[0]])
        assert new_order[: len(order)] == order, line
        assert all(name in new and default in (None, new[name]) for name, default in old.items()), line
        assert all(default is not None for name, default in new.items() if name not in old), line


def test_the_api_page_names_them_all():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    assert {re.match(r"[\w.]+", line).group().split(".")[-1] for line in listing()} - words == set()


def test_heavy_libraries_load_on_first_use():
    code = "import sys, poissonrate; print([m for m in sys.modules if m.split('.')[0] in sys.argv])"
    heavy = ["statsmodels", "matplotlib", "formulaic", "patsy", "dask"]
    assert subprocess.check_output([sys.executable, "-c", code, *heavy], text=True).strip() == "[]"


if __name__ == "__main__":
    PROMISED.write_text("\n".join(dict.fromkeys([*PROMISED.read_text().splitlines(), *listing()])) + "\n")
