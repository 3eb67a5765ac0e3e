"""What jaxpair raises. Every message names the cause and the remedy."""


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
