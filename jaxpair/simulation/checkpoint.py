"""Checkpoints. Format 1 holds a study's settings and the records of its first replicates."""

import hashlib
import time
from pathlib import Path
from typing import Any

import numpy as np

from jaxpair.errors import InputError
from jaxpair.links.checking import fingerprint, same_fingerprint
from jaxpair.simulation.designs import Design
from jaxpair.simulation.replicate import Experiment
from jaxpair.storage import PathLike, read_archive, write_archive

FORMAT = 1
_KIND = "checkpoint"
_REMEDY = "It is untouched: name another file, or delete this one to start again."
_LINKS = ("link", "fitted_link")
_SECONDS_BETWEEN_WRITES = 1.0


def settings_of(experiment: Experiment, design: Design, level: float) -> dict[str, Any]:
    """What must match for a checkpoint to be resumed. The number of replicates need not."""
    return {
        "design": design._identity(),
        "merits": hashlib.sha256(experiment.merits.astype("<f8").tobytes()).hexdigest(),
        "seed": experiment.seed.tolist(),
        "pairs": experiment.pairs.tolist(),
        "level": float(level),
        **{name: fingerprint(getattr(experiment, name)) for name in _LINKS},
        **experiment.analysis._asdict(),
    }


class Checkpoint:
    def __init__(self, path: PathLike, settings: dict[str, Any], columns: int) -> None:
        self._path, self._settings, self._columns = path, settings, columns
        self._stored, self._due = 0, 0.0

    def open(self) -> np.ndarray:
        """The records so far. A new file is written at once, so that a bad path fails early."""
        if not Path(self._path).expanduser().exists():
            self._write(empty := np.empty((0, self._columns)))
            return empty
        header, arrays = read_archive(self._path, _KIND, FORMAT, _REMEDY)
        stored, shown = header.get("settings", {}), repr(str(self._path))
        differing = [
            name
            for name, value in self._settings.items()
            if not (
                same_fingerprint(stored.get(name, []), value)
                if name in _LINKS
                else stored.get(name) == value
            )
        ]
        if differing:
            raise InputError(
                f"The checkpoint {shown} is from a study with other settings "
                f"({', '.join(differing)}). {_REMEDY}"
            )
        records = arrays.get("records", np.empty(0))
        if records.shape[1:] != (self._columns,):
            raise InputError(f"The checkpoint {shown} is damaged. {_REMEDY}")
        self._stored = len(records)
        return records

    def update(self, records: np.ndarray, *, now: bool = False) -> None:
        if len(records) > self._stored and (now or time.monotonic() >= self._due):
            started = time.monotonic()
            self._write(records)
            # However large the file grows, writing it takes at most a twentieth of the time.
            self._due = started + max(_SECONDS_BETWEEN_WRITES, 20 * (time.monotonic() - started))

    def _write(self, records: np.ndarray) -> None:
        header, arrays = {"settings": self._settings}, {"records": records}
        write_archive(self._path, _KIND, FORMAT, header, arrays, compress=False)
        self._stored = len(records)
