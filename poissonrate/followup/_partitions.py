"""A Dask DataFrame, held so that nothing about it is decided partition by partition."""

import os
import pickle
import shutil
import sys
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from poissonrate._core.dates import parse_dates
from poissonrate._core.frames import column
from poissonrate._core.progress import progress

T = TypeVar("T")

# Partitions handed to Dask at once, between two updates of the progress bar.
BATCH = 256

_KEY = "(person)"
_YEAR_FIRST = r"\s*\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?\s*"


class _Folder:
    """A private temporary folder, removed when nothing needs it any more."""

    def __init__(self, parent: str | None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="poissonrate-", dir=parent))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


@dataclass(frozen=True, eq=False)
class Partitions:
    """The partitions of `frame`, which are read from `folder` if they were written there.

    `spellings` has, for each column of dates as text, the ISO spelling of those that are written otherwise.
    """

    frame: Any
    folder: _Folder | None = None
    spellings: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def columns(self) -> pd.Index:
        return self.frame.columns

    def __len__(self) -> int:
        return int(self.frame.npartitions)

    def delayed(self, columns: Iterable[str]) -> list[Any]:
        import dask

        names = list(dict.fromkeys(columns))
        if self.folder is None:
            parts = list(self.frame[names].to_delayed())
        else:
            parts = [dask.delayed(_read)(self.folder.path / str(k), names) for k in range(len(self))]
        if not (spellings := {name: known for name, known in self.spellings.items() if name in names}):
            return parts
        shared = dask.delayed(spellings, traverse=False)
        return [dask.delayed(_respell)(part, shared) for part in parts]

    def with_dates(self, names: Sequence[str]) -> "Partitions":
        """Read these columns' text as a whole: whether 03/04/2010 is in March may show elsewhere alone."""
        return replace(self, spellings=self.spellings | _date_spellings(self, names))


def delay_partitions(function: Callable[..., Any], *tables: Sequence[Any]) -> list[Any]:
    """Calls, not yet made, on the first partition of each table, then on the second of each, and so on."""
    import dask

    delayed = dask.delayed(function)
    return [delayed(*partitions) for partitions in zip(*tables, strict=True)]


def map_partitions(function: Callable[..., T], *tables: Sequence[Any]) -> list[T]:
    """Make the calls of `delay_partitions`."""
    return list(stream(delay_partitions(function, *tables), BATCH))


def stream(tasks: Sequence[Any], batch: int | None = None) -> Iterator[Any]:
    """The results in order, a `batch` at a time; by default, enough to keep every thread busy."""
    if batch is None:
        client = current_client()
        batch = 8 * max(sum(client.nthreads().values()) if client else os.cpu_count() or 1, 1)
    batches = [tasks[first : first + batch] for first in range(0, len(tasks), batch)]
    return (result for some in progress(batches, "Partitions") for result in _compute(some))


def persist(tasks: Sequence[Any]) -> Sequence[Any]:
    import dask

    with warnings.catch_warnings():
        return list(dask.persist(*tasks))


def _compute(tasks: Sequence[Any]) -> Sequence[Any]:
    import dask

    # Libraries that silence warnings for a moment can, in threads, leave them silenced for good.
    with warnings.catch_warnings():
        return list(dask.compute(*tasks))


def by_person(frame: Any, id: str, count: int) -> Partitions:
    """Shuffle once into `count` partitions. An id has the same place in every table, whatever its type."""
    import dask

    keyed = frame.assign(**{_KEY: frame[id].map_partitions(_hash_ids, meta=(_KEY, "int64"))})
    on_cluster = current_client() is not None
    method = "tasks" if on_cluster else "disk"
    shuffled = keyed.shuffle(on=_KEY, npartitions=count, shuffle_method=method).drop(columns=_KEY)
    if on_cluster:
        return Partitions(shuffled.persist())
    folder = _Folder(dask.config.get("temporary-directory", None))
    parts = enumerate(shuffled.to_delayed())
    _compute([dask.delayed(_write)(part, folder.path / str(k)) for k, part in parts])
    return Partitions(shuffled, folder)


def current_client() -> Any:
    """The client of the cluster in use, or None."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def _hash_ids(ids: pd.Series) -> pd.Series:
    values = column(ids.to_frame("id"), "id")
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = column(values.astype(object).to_frame("id"), "id")
    if values.dtype.kind in "biuf":
        raw = values.to_numpy(dtype=float, na_value=np.nan)
    else:
        raw = values.astype(str).to_numpy(dtype=object)
    return pd.Series((pd.util.hash_array(raw) >> np.uint64(12)).astype(np.int64), ids.index, name=_KEY)


def _write(partition: pd.DataFrame, path: Path) -> None:
    # A shuffle leaves the rows in whichever order its tasks finished.
    with path.open("wb") as file:
        pickle.dump(partition.sort_index(kind="stable"), file, pickle.HIGHEST_PROTOCOL)


def _read(path: Path, columns: list[str]) -> pd.DataFrame:
    return pd.read_pickle(path)[columns]


def _date_spellings(table: Partitions, names: Sequence[str]) -> dict[str, dict[str, str]]:
    texts = [name for name in dict.fromkeys(names) if table.frame[name].dtype.kind in "OU"]
    if not texts:
        return {}

    def unusual(frame: pd.DataFrame) -> list[pd.Series]:
        distinct = [frame[name].dropna().drop_duplicates().astype(object) for name in texts]
        distinct = [values[np.array([isinstance(v, str) for v in values], dtype=bool)] for values in distinct]
        return [values[~values.str.fullmatch(_YEAR_FIRST).astype(bool)] for values in distinct]

    spellings = {}
    for name, *parts in zip(texts, *map_partitions(unusual, table.delayed(texts)), strict=True):
        if len(written := pd.concat(parts).drop_duplicates()):
            spellings[name] = dict(
                zip(written, parse_dates(written, name).to_numpy().astype(str), strict=True)
            )
    return spellings


def _respell(frame: pd.DataFrame, spellings: dict[str, dict[str, str]]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for name, known in spellings.items():
        frame[name] = pd.array([known.get(text, text) for text in frame[name].astype(object)], dtype=object)
    return frame
