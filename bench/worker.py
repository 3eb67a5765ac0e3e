"""Times one task in this fresh process: python -m bench.worker TASK ARGUMENTS RESULT.

A task is `module:function`. The function prepares its data and returns the call to be timed.
"""

import importlib
import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np

_MOST_RUNS, _SECONDS_FOR_RUNS = 15, 5


def timed(call):
    start = time.perf_counter()
    answer = np.asarray(call())
    return time.perf_counter() - start, answer


def warm_time(call):
    """The median of up to 15 runs, started within 5 seconds."""
    times = []
    while len(times) < _MOST_RUNS and sum(times) < _SECONDS_FOR_RUNS:
        times.append(timed(call)[0])
    return statistics.median(times)


def main(task, arguments, path):
    module, function = task.split(":")
    arguments = json.loads(arguments)
    once = arguments.pop("once", False)
    try:
        call = getattr(importlib.import_module(f"bench.{module}"), function)(**arguments)
        cold, answer = timed(call)
    except ModuleNotFoundError:
        result = {"failure": "absent"}
    except MemoryError:
        result = {"failure": "out of memory"}
    else:
        warm = None if once else warm_time(call)
        result = {"cold": cold, "warm": warm, "answer": answer.tolist()}
    Path(path).write_text(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
