"""Values inside values, reached by a path such as score.ft.0."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_SAMPLE, _DEEPEST, _MOST_KEYS = 200, 4, 60
_LISTS = (list, tuple, np.ndarray)


def inside(cells: Any, step: str) -> Any:
    """One member of each object, or one item of each list. Empty where there is none."""
    cells = _plain(cells)
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        with suppress(pa.ArrowException, ValueError):
            if pa.types.is_struct(cells.type):
                return pc.struct_field(cells, [step])
            return pc.list_element(cells, int(step))
        cells = cells.to_pylist()
    return np.fromiter((_member(cell, step) for cell in cells), object, len(cells))


def paths(cells: Any) -> list[tuple[str, ...]]:
    """The paths to plain values, as a sample of the cells shows them. Lists count if of two."""
    cells = _plain(cells)
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        if not pa.types.is_nested(cells.type):
            return []
        sample = cells.drop_null()[:_SAMPLE].to_pylist()
    elif isinstance(cells, list) or getattr(cells, "dtype", None) == np.dtype(object):
        sample = list(islice((cell for cell in cells if cell is not None), _SAMPLE))
    else:
        return []
    found = dict.fromkeys(path for cell in sample for path in _leaves(cell, ()) if path)
    return list(found)[:_MOST_KEYS]


def _leaves(cell: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    if not isinstance(cell, (dict, *_LISTS)):
        if cell is not None:
            yield path
    elif len(path) < _DEEPEST and (isinstance(cell, dict) or len(cell) == 2):
        for step, value in cell.items() if isinstance(cell, dict) else enumerate(cell):
            yield from _leaves(value, (*path, str(step)))


def _member(cell: Any, step: str) -> Any:
    if isinstance(cell, dict):
        return cell.get(step)
    if isinstance(cell, _LISTS) and step.isdecimal() and int(step) < len(cell):
        return cell[int(step)]
    return None


def _plain(cells: Any) -> Any:
    if isinstance(cells, pd.Series):
        return pa.array(cells) if isinstance(cells.dtype, pd.ArrowDtype) else cells.to_numpy()
    return cells.to_arrow() if hasattr(cells, "to_arrow") else cells
