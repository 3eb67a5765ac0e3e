"""Links that the command line names by where their code is: file.py:name or package.module:name."""

import sys
import traceback
from contextlib import redirect_stdout
from functools import cached_property, reduce
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxpair.exceptions import LinkError


class CodeAddress(str):
    """Only the command line makes one, so text from a file or a program never runs code.

    The code runs when the link is first needed: a cluster must form before anything touches JAX.
    """

    @cached_property
    def function(self) -> Any:
        where, _, name = self.rpartition(":")
        if not where or not name:
            raise LinkError(f"Say which function is the link, as in {self.rstrip(':')}:NAME.")
        module = _run(where)
        try:
            found = reduce(getattr, name.split("."), module)
        except AttributeError:
            own = [key for key, value in vars(module).items() if _is_offered(key, value, module)]
            choices = f"Choose from {', '.join(own[:20])}." if own else "Define it there."
            raise LinkError(f"There is no {name!r} in {where!r}. {choices}") from None
        if not callable(found):
            raise LinkError(
                f"{str(self)!r} is of type {type(found).__name__}. Name a function of one scalar, "
                "or a jaxpair.Link."
            )
        return found


def name_or_address(text: str | None) -> str | None:
    """The colon in a name such as t:4 comes before a number."""
    if text is None:
        return None
    where, _, name = text.rpartition(":")
    has_name = where and all(part.isidentifier() for part in name.split("."))
    return CodeAddress(text) if has_name or text.endswith((".py", ".py:")) else text


def _run(where: str) -> ModuleType:
    is_file = where.endswith(".py") or Path(where).name != where
    source = _read(where) if is_file else None
    try:
        # What the code prints must not end up among the results.
        with redirect_stdout(sys.stderr):
            return import_module(where) if source is None else _run_file(where, source)
    except (Exception, SystemExit) as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing and not is_file and f"{where}.".startswith(f"{missing}."):
            raise LinkError(
                f"There is no module {where!r} for the link. Install it, or name its file, as in "
                f"{where.replace('.', '/')}.py:NAME."
            ) from error
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == where]
        place = f" at line {lines[-1]}" if lines else ""
        raise LinkError(
            f"Running {where!r} for the link failed{place} ({type(error).__name__}: {error}). "
            "Mend it so that Python can import it."
        ) from error


def _read(where: str) -> bytes:
    try:
        return Path(where).expanduser().read_bytes()
    except OSError as error:
        raise LinkError(
            f"Cannot read the link's file {where!r}: {error.strerror}. Check the path."
        ) from error


def _run_file(where: str, source: bytes) -> ModuleType:
    path = Path(where).expanduser().resolve()
    module = ModuleType(f"_jaxpair_link_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # Last, so that the file can import its neighbours and they hide no library.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, where, "exec"), vars(module))
    return module


def _is_offered(name: str, value: Any, module: ModuleType) -> bool:
    homes = module.__name__, "jaxpair.links.link", "functools"
    is_own = getattr(value, "__module__", None) in homes
    return callable(value) and not isinstance(value, type) and is_own and not name.startswith("_")
