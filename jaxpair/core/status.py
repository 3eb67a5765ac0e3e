"""How a solve ended, and what to do about it."""

from enum import IntEnum


class Status(IntEnum):
    """The values of `Solution.status`.

    >>> Status(0), Status(0).message
    (<Status.CONVERGED: 0>, 'The equations are solved.')
    """

    CONVERGED = 0
    NOT_IDENTIFIED = 1
    MAX_ITERATIONS = 2
    ILL_CONDITIONED = 3
    INVALID_INPUT = 4
    INVALID_LINK = 5

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "The equations are solved.",
    Status.NOT_IDENTIFIED: (
        "No unique, finite solution exists: some subjects never beat, or never lost to, the rest, "
        "or a covariate is redundant or predicts every result. jaxpair.fit names them."
    ),
    Status.MAX_ITERATIONS: (
        "Newton's method did not settle. A link that levels off short of 0 and 1 may leave the "
        "equations without a root: try another link, or a prior."
    ),
    Status.ILL_CONDITIONED: (
        "The linear system is too ill-conditioned to solve, as when some results are all but "
        "impossible under the link. Try float64, a link with heavier tails, or a prior."
    ),
    Status.INVALID_INPUT: (
        "The edges are invalid: subjects must lie in [0, size), numbers must be finite, and wins "
        "must lie between 0 and games."
    ),
    Status.INVALID_LINK: "The link is not a symmetric, increasing CDF. jaxpair.fit says why.",
}
