"""What jaxpair raises. Every message names the cause and the remedy."""

from numbers import Integral, Real


class JaxpairError(Exception):
    """The base of every error that jaxpair raises on purpose."""


class InputError(JaxpairError, ValueError):
    """The data, a file or an argument cannot be used as given."""


class LinkError(JaxpairError, ValueError):
    """The link is not a symmetric CDF that JAX can trace."""


class NotIdentifiedError(JaxpairError):
    """The data do not determine a finite value for some merit or term."""


class ConvergenceError(JaxpairError):
    """The solver stopped without reaching a solution."""


class JaxpairWarning(UserWarning):
    """A result stands, but rows were skipped or it needs care."""


def require_choice(argument: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument} must be one of {', '.join(choices)}, not {value!r}.")


def require_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def require_integer(argument: str, value: object, least: int, most: int = 2**31 - 1) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(
            f"{argument} must be a whole number from {least} to {most:,}, not {value!r}."
        )
