"""`grid`: rows to predict at."""

import math
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import built
from poissonrate._core.frames import as_frame
from poissonrate._core.memory import check_size
from poissonrate.errors import DataError


def grid(*tables: Any, **columns: Any) -> pd.DataFrame:
    """Every combination of some values, for use as ``newdata``. What is given first varies slowest.

    Parameters
    ----------
    *tables : table or dict
        The columns of each stay together, row by row; as for scales that advance together.
    **columns : value or list of values

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.grid(sex=["F", "M"], age=[50, 60], bmi=25)
      sex  age  bmi
    0   F   50   25
    1   F   60   25
    2   M   50   25
    3   M   60   25
    """
    parts = [as_frame(table, "A table for grid") for table in tables]
    parts += [as_frame({name: built(values, name)}, name) for name, values in columns.items()]
    names = pd.Index([name for part in parts for name in part.columns])
    if names.empty:
        raise DataError('Give the values to combine, as in grid(sex=["F", "M"], age=range(40, 90)).')
    if names.has_duplicates:
        raise DataError(f"The column {names[names.duplicated()][0]!r} is given twice. Give it once.")
    if empty := [name for part in parts if not len(part) for name in part.columns]:
        raise DataError(f"{empty[0]!r} has no values, so there are no combinations. Give it at least one.")
    sizes = [len(part) for part in parts]
    check_size(16.0 * math.prod(sizes) * len(names), "The grid", "Give fewer values.")
    rows = np.unravel_index(np.arange(math.prod(sizes)), sizes)
    crossed = [part.iloc[own].reset_index(drop=True) for part, own in zip(parts, rows, strict=True)]
    return pd.DataFrame(pd.concat(crossed, axis=1))
