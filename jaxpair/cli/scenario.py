"""Flags for made-up subjects and for lists of values, which `simulate` and `plan` share."""

import csv
import math
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from jaxpair.exceptions import InputError, require_integer

Merits = Annotated[str | None, Option(help="Or give the true merits, as in 0,0.4,1.")]
Replicates = Annotated[int, Option(help="How many data sets to draw.")]


def values_of(flag: str, text: str, parse: Callable[[str], Any]) -> list[Any]:
    """The values between commas."""
    values = []
    for part in str(text).split(","):
        try:
            values.append(parse(part.strip()))
        except ValueError as error:
            raise InputError(
                f"{flag} cannot be {part.strip()!r}. Give one value, or several between commas; "
                "--help says what it takes."
            ) from error
    if len(set(values)) < len(values):
        raise InputError(f"{flag} lists a value twice, in {str(text)!r}. Give each once.")
    return values


def made_up_merits(listed: str | None, spread: float | None, subjects: int | None) -> list[float]:
    if listed is None:
        subjects = 101 if subjects is None else subjects
        require_integer("--subjects", subjects, 2, 10**7)
        if spread is not None and not math.isfinite(spread):
            raise InputError(f"--spread must be a finite number, not {spread}.")
        return [(0.5 if spread is None else spread) * at / (subjects - 1) for at in range(subjects)]
    try:
        values = [float(value) for value in listed.split(",")]
    except ValueError as error:
        raise InputError("Write --merits as numbers between commas, such as 0,0.4,1.") from error
    if spread is not None or subjects not in (None, len(values)):
        raise InputError("--merits gives one number for each subject, and replaces --spread.")
    return values


def pair_of(text: str, names: Any) -> list[Any]:
    sides = [side.strip() for side in next(csv.reader([text], skipinitialspace=True), [])]
    if len(sides) != 2:
        raise InputError(f"Write --pair as two subjects and a comma, such as 1,2, not {text!r}.")
    return [int(side) if side.isdecimal() and side not in names else side for side in sides]
