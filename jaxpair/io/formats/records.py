"""JSON and JSON Lines."""

import json
import re
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from jaxpair._text import listed, quoted
from jaxpair.data.notes import Notes
from jaxpair.exceptions import InputError
from jaxpair.io.columns.headers import looks_like_header
from jaxpair.io.table import Conflict, Table, refusing_conflicts

_GAP = re.compile(r"[\s,:]*")
_SPACE = re.compile(r"\s*")
_SHAPE = 'Give one object for each result, as in {"winner": "A", "loser": "B"}'


def read_json(data: bytes, source: str, notes: Notes) -> Table:
    """One JSON document, or many in a row."""
    text = data.decode()
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")

    def line(offset: int) -> str:
        number = text.count("\n", 0, offset) + 1
        return f"line {number} of {source}"

    documents, starts = records_in(text, line)
    if len(documents) > 1 or is_record(documents[0]):
        return _records_table(documents, lambda row: line(starts[row]), notes)
    records, start = documents[0], starts[0]
    if isinstance(records, dict):
        if table := _columns_table(records, source, notes):
            return table
        name = _records_key(records, source)
        notes.remarks.append(f"Read the records under {quoted(name)}.")
        records, start = records[name], _child(text, start, 2 * list(records).index(name) + 1)
    if not isinstance(records, list):
        raise InputError(f"{source} holds no results. {_SHAPE}.")
    if (inner := _inner_records(records)) is not None:
        notes.remarks.append("Read the records inside each record, as one list.")
        return _records_table(inner, lambda row: f"inner record {row + 1} of {source}", notes)
    return _records_table(
        records, lambda row: f"record {row + 1}, {line(_child(text, start, row))}", notes
    )


def records_in(text: str, line: Callable[[int], str]) -> tuple[list[Any], list[int]]:
    decode = json.JSONDecoder(object_pairs_hook=_object).raw_decode
    documents: list[Any] = []
    starts, offset = [], _after(_SPACE, text, 0)
    while offset < len(text):
        starts.append(offset)
        try:
            document, end = decode(text, offset)
        except json.JSONDecodeError as error:
            # In JSON Lines, an open record is only noticed on the line after it.
            place = line(offset if documents else error.pos)
            raise InputError(f"At {place}, the JSON is broken: {error.msg}. Correct it.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"In the JSON from {line(offset)}: {error}. Correct it.") from None
        documents.append(document)
        offset = _after(_SPACE, text, end)
    return documents, starts


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(members)
    if len(found) < len(members):
        for name, value in members:
            if value is not found[name] and value != found[name]:
                found[name] = Conflict(f"one object gives {quoted(name)} two values")
    return found


def _after(gap: re.Pattern[str], text: str, offset: int) -> int:
    found = gap.match(text, offset)
    return found.end() if found else offset


def _child(text: str, start: int, number: int) -> int:
    """Where an item of the array, or a key or value of the object, at `start` begins."""
    decode, offset = json.JSONDecoder().raw_decode, _after(_GAP, text, start + 1)
    for _ in range(number):
        offset = _after(_GAP, text, decode(text, offset)[1])
    return offset


def is_record(document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    flat = sum(not isinstance(value, list | dict) for value in document.values())
    if any(map(_is_records, document.values())):
        return flat > 1 and looks_like_header(list(document), ())
    return flat > 1


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _inner_records(records: list[Any]) -> list[dict[str, Any]] | None:
    """The matches of rounds that each list their own, with what their round says of them."""
    if not records or not all(isinstance(record, dict) for record in records):
        return None
    lists = [name for name, value in records[0].items() if _is_records(value)]
    if len(lists) != 1 or looks_like_header(list(records[0]), ()):
        return None
    name = lists[0]
    groups = [record.get(name) for record in records]
    whole = all(
        isinstance(group, list) and all(isinstance(one, dict) for one in group) for group in groups
    )
    if not whole or not looks_like_header(list(records[0][name][0]), ()):
        return None
    return [
        {title: value for title, value in record.items() if title != name} | inner
        for record in records
        for inner in record[name]
    ]


def _records_key(document: dict[str, Any], source: str) -> str:
    found = [name for name, value in document.items() if _is_records(value)]
    if len(found) > 1:
        raise InputError(
            f"{source} has several lists of records: {listed(found)}. "
            "Save the list of results as a file of its own."
        )
    if not found:
        raise InputError(
            f"{source} is not a table of results; its keys are {listed(list(document)) or 'none'}. "
            f"{_SHAPE}. If it holds arrays of pairs and counts, load it with json.load and pass "
            "them to Comparisons.from_counts(first, second, first_wins, second_wins, names=...)."
        )
    return found[0]


def _records_table(records: Sequence[Any], where: Callable[[int], str], notes: Notes) -> Table:
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise InputError(f"At {where(row)}, the value is not an object. {_SHAPE}.")
    header = list(dict.fromkeys(chain.from_iterable(records)))

    def cells(at: int) -> np.ndarray:
        found = np.fromiter((record.get(header[at]) for record in records), object, len(records))
        return refusing_conflicts(found, where)

    return Table(header, len(records), cells, where, notes=notes, ordered=False)


def _columns_table(document: dict[str, Any], source: str, notes: Notes) -> Table | None:
    """An object of columns: lists, or objects with the same keys, as pandas writes them."""
    columns = list(document.values())
    if len(columns) < 2 or not all(isinstance(column, list | dict) for column in columns):
        return None
    if isinstance(columns[0], dict):
        if any(
            not isinstance(cells, dict) or cells.keys() != columns[0].keys() for cells in columns
        ):
            return None
        columns = [[cells[label] for label in columns[0]] for cells in columns]
    size = len(columns[0])
    if any(not isinstance(cells, list) or len(cells) != size for cells in columns):
        return None
    if size and sum(not isinstance(cells[0], list | dict) for cells in columns) < 2:
        return None
    return Table(
        list(document),
        size,
        columns.__getitem__,
        lambda row: f"record {row + 1} of {source}",
        notes=notes,
        ordered=False,
    )
