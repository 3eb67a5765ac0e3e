"""How much input is accepted. Checked before the work, so that a refusal is quick."""

from jaxpair._runtime.memory import installed_memory
from jaxpair.exceptions import InputError

# Each row is seen from both sides later on, and both must be countable in 32 bits.
MAX_ROWS = 1_000_000_000


def check_rows(rows: int) -> None:
    if rows == 0:
        raise InputError("There are no comparisons in the input. Give at least one result.")
    if rows > MAX_ROWS:
        raise InputError(
            f"{rows:,} rows are more than the limit of {MAX_ROWS:,}. "
            "Add up the results of each pair, and give those counts."
        )


def max_bytes() -> int:
    """The largest file, once unpacked: it is held in memory beside the columns made of it."""
    return installed_memory() // 2


def check_bytes(size: int, source: str) -> None:
    if size > max_bytes():
        raise InputError(
            f"{source} holds more than {max_bytes() / 1e9:.3g} GB, half of this machine's memory. "
            "Save the columns you need as Parquet, or add up the results of each pair."
        )
