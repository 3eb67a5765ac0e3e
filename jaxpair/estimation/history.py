"""Merits over time, as a table."""

import numpy as np
import pandas as pd

from jaxpair._runtime.memory import require_memory
from jaxpair.data.timeline import Timeline
from jaxpair.exceptions import InputError, require_level
from jaxpair.uncertainty.contrasts import critical_value
from jaxpair.uncertainty.standard_errors import Uncertainty

MOST_ROWS_WHEN_FILLED = 100_000
# At the peak, while the table is put together.
_BYTES_A_ROW = 200


def history(uncertainty: Uncertainty, level: float, idle: bool | None) -> pd.DataFrame:
    require_level(level)
    solved = uncertainty.solved
    if (timeline := solved.design.timeline) is None or solved.drift is None:
        raise InputError(
            "This fit holds merits constant. For merits over time, name the column of dates "
            "with time= (--time) when reading the results."
        )
    merits, (own, of_steps) = solved.parameters[solved.layout["ranked"]], uncertainty.over_time
    later, waited = _rows(timeline, idle)
    # Between two periods with games a merit is a Brownian bridge, which needs no more solving.
    elapsed = timeline.elapsed[later]
    back = np.divide(waited, elapsed, out=np.zeros(len(later)), where=elapsed > 0)
    merit = (1 - back) * merits[later] + back * merits[later - 1]
    variance = (1 - back) * own[later] + back * own[later - 1]
    variance += back * (1 - back) * np.maximum(solved.drift * elapsed - of_steps[later], 0)
    se = np.sqrt(variance)
    subject = timeline.subject[later]
    degrees = uncertainty.centred_degrees_of_freedom
    critical = np.broadcast_to(critical_value(level, degrees), degrees.shape)[subject]
    table = pd.DataFrame(
        {
            "subject": solved.design.names.take(subject),
            "period": timeline.labels(timeline.when[later] - waited),
            "merit": merit,
            "se": se,
            "low": merit - critical * se,
            "high": merit + critical * se,
        }
    )
    return uncertainty.labelled(table)


def _rows(timeline: Timeline, idle: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the first merit at or after its period, and how many periods later that is."""
    merits = np.arange(len(timeline))
    elapsed = timeline.elapsed
    rows = np.maximum(np.ceil(elapsed), 1)
    if idle is None:
        idle = bool((elapsed == elapsed.round()).all()) and rows.sum() <= MOST_ROWS_WHEN_FILLED
    if not idle:
        return merits, np.zeros(len(merits), int)
    require_memory(
        _BYTES_A_ROW * rows.sum(),
        f"A history of {rows.sum():,.0f} rows, idle periods included,",
        "Use history(idle=False), which has only the periods with games.",
    )
    later = np.repeat(merits, rows.astype(int))
    return later, np.cumsum(rows).astype(int)[later] - 1 - np.arange(len(later))
