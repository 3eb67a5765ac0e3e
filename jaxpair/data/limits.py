"""How much input is accepted. Checked before the work, so that a refusal is quick."""

from jaxpair._runtime.memory import require_memory
from jaxpair.exceptions import InputError

# Each row is seen from both sides later on, and both must be countable in 32 bits.
MAX_ROWS = 1_000_000_000

# Bytes, measured as the peak resident size while files of each format and layout were read.
_LIBRARIES = 120e6
_NEGLIGIBLE = 10e6
_PER_USED_CELL = 25
_USUAL_COLUMNS_USED = 4
_SAMPLES = 64
_SAMPLE_BYTES = 1 << 14


def check_rows(rows: int) -> None:
    if rows == 0:
        raise InputError("There are no comparisons in the input. Give at least one result.")
    if rows > MAX_ROWS:
        raise InputError(
            f"{rows:,} rows are more than the limit of {MAX_ROWS:,}. "
            "Add up the results of each pair, and give those counts."
        )


def require_room(source: str, size: float, *, rows: float = 0, columns: int = 0) -> None:
    """Refuses a file that needs `size` bytes to be parsed, and more to turn its rows into games."""
    needed = size + rows * min(columns, _USUAL_COLUMNS_USED) * _PER_USED_CELL
    if needed > _NEGLIGIBLE:
        require_memory(
            _LIBRARIES + needed,
            f"Reading {source}",
            "Ask for more memory, save only the columns that you need as Parquet, or add up the "
            "results of each pair and give those counts.",
        )


def approximate_count(data: bytes, mark: bytes) -> float:
    """From evenly spaced samples, since a pass over the whole file would slow the reading."""
    if len(data) <= _SAMPLES * _SAMPLE_BYTES:
        return data.count(mark)
    step = len(data) // _SAMPLES
    found = sum(data.count(mark, at * step, at * step + _SAMPLE_BYTES) for at in range(_SAMPLES))
    return found * step / _SAMPLE_BYTES


def size_as_text(data: bytes) -> int:
    """Of UTF-8 bytes, their decoded text and the pieces cut from it.

    Python stores a string at the width of its widest character: one emoji makes it four bytes.
    """
    width = 1 if data.isascii() else 4 if b"\xf0" in data else 2
    return len(data) * (1 + 2 * width)
