"""SIGTERM, which a scheduler sends some seconds before it kills a job."""

import signal
import sys
import threading
from typing import Any, NoReturn

import jax
import numpy as np

from jaxpair.simulation.scheduling import cluster


class Termination:
    """A context in which SIGTERM only sets `asked`, so that the study can save its work first.

    It displaces the handler of `jax.distributed`, which notes the signal and carries on. Python
    knows nothing of that one, so afterwards SIGTERM does what it did before JAX.
    """

    def __init__(self, needed: bool) -> None:
        self.asked = False
        self._earlier: Any = signal.getsignal(signal.SIGTERM)
        on_main = threading.current_thread() is threading.main_thread()
        self._listening = needed and on_main and self._earlier not in (None, signal.SIG_IGN)

    def __enter__(self) -> "Termination":
        if self._listening:
            signal.signal(signal.SIGTERM, lambda *_: setattr(self, "asked", True))
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        if self._listening:
            signal.signal(signal.SIGTERM, self._earlier)
        # The signal came too late to stop the study, or while it was failing. It is not lost.
        if self.asked and failure is not SystemExit:
            self._pass_on()

    def finish(self, message: str) -> NoReturn:
        """Every process calls this in the same round, once process 0 has saved."""
        if cluster.is_leader():
            print(message, file=sys.stderr, flush=True)
        if jax.process_count() > 1:
            # A process that left early would make the others abort.
            cluster.from_all(np.zeros(1))
            jax.distributed.shutdown()
        self._pass_on()
        raise SystemExit(128 + signal.SIGTERM)

    def _pass_on(self) -> None:
        if self._listening:
            signal.signal(signal.SIGTERM, self._earlier)
            sys.stdout.flush()
            signal.raise_signal(signal.SIGTERM)
