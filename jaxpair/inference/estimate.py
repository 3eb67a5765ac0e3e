"""A solved problem: the root, checked, and the model's values there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxpair.core.status import Status
from jaxpair.errors import ConvergenceError, NotIdentifiedError
from jaxpair.graph.connectivity import linked_groups
from jaxpair.inference import kernels
from jaxpair.inference.problem import Problem
from jaxpair.links.families import is_built_in
from jaxpair.links.link import Link
from jaxpair.text import listed, warn


@dataclass(frozen=True, eq=False)
class Estimate:
    problem: Problem
    link: Link
    method: str
    parameters: np.ndarray
    iterations: int

    @property
    def merits(self) -> np.ndarray:
        """Up to a constant."""
        return self.parameters[: self.problem.subjects]

    @property
    def coefficients(self) -> np.ndarray:
        return self.parameters[self.problem.edges.size :]

    @cached_property
    def values(self) -> kernels.EdgeValues:
        return kernels.edge_values(self.problem.edges, self.link, self.method, self.parameters)

    @cached_property
    def expected_system(self) -> kernels.LinearSystem:
        return kernels.LinearSystem(self.problem.edges, self.values.information)

    @cached_property
    def observed_system(self) -> kernels.LinearSystem:
        """The exact Jacobian, which for moments does not depend on the results."""
        if self.method == "moment":
            return self.expected_system
        edges = self.problem.edges
        weights = kernels.jacobian_weights(edges, self.link, self.method, self.parameters)
        return kernels.LinearSystem(edges, weights)

    def row_residuals(self) -> np.ndarray:
        """Each row's share of its edge's residual."""
        rows, (ahead, behind) = self.problem.rows, self.values.chances
        surplus = rows.losses * ahead[rows.edge] - rows.wins * behind[rows.edge]
        return surplus * self.values.emphasis[rows.edge]

    def contrast(self, first: int, second: int) -> np.ndarray:
        """The vector that picks one merit minus another out of the parameters."""
        vector = np.zeros(len(self.parameters))
        vector[first] += 1
        vector[second] -= 1
        return vector


def estimate(problem: Problem, link: Link, method: str) -> Estimate:
    """Solve, or raise an error that says why there is no answer."""
    require_distinct_terms(problem, link)
    root = kernels.find_root(problem.edges, link, method, len(problem.terms))
    if names := _undetermined(problem, link, root.parameters):
        raise NotIdentifiedError(
            f"No finite value exists for {names}: with the merits, it predicts every result that "
            f"it bears on, as when the first side always wins. {_remedy(problem)}"
        )
    if root.status != Status.CONVERGED:
        raise ConvergenceError(
            f"No solution after {root.iterations} iterations with the link {link!r}. "
            + Status(int(root.status)).message
        )
    found = Estimate(problem, link, method, root.parameters, int(root.iterations))
    _check_determined(found)
    return found


def require_distinct_terms(problem: Problem, link: Link) -> None:
    origin = np.zeros(problem.edges.size + len(problem.terms))
    if names := _undetermined(problem, link, origin):
        raise NotIdentifiedError(
            f"Cannot identify {names}: it is always 0, or merits and other terms can stand in for "
            "it, as when each subject only ever appears on one side, or a covariate is a fixed "
            f"property of the subjects. {_remedy(problem)}"
        )


def _undetermined(problem: Problem, link: Link, parameters: np.ndarray) -> str:
    if not problem.terms:
        return ""
    edges = problem.edges
    loose = kernels.undetermined_terms(edges, link, parameters)
    names = [name for name, flagged in zip(problem.terms, loose, strict=True) if flagged]
    if len(names) > 1:
        return f"a combination of the terms {listed(names)}"
    return f"the term {listed(names)}" if names else ""


def _remedy(problem: Problem) -> str:
    ways = ["home=True (--home)"] * problem.options.home
    ways += ["the covariate (--covariate)"] * bool(problem.games.covariates)
    return f"Leave out {' or '.join(ways)}, or add results in which it varies."


def _check_determined(found: Estimate) -> None:
    """Merits can slide if only flat parts of the link tie them to the rest."""
    link = found.link
    # No fixed built-in link is flat this near to 0, so most fits skip a pass over the edges.
    if is_built_in(link) and not link.parameters and np.ptp(found.merits) < 6:
        return
    values = found.values
    if adrift := _cut_off(found.problem, values.information > 0):
        raise NotIdentifiedError(
            f"The merits of {adrift} are not unique: all games between them and the rest lie "
            f"where the link {link!r} is flat. Use a link with heavier tails, or a prior."
        )
    above_rounding = values.information * (1 + abs(values.gap)) > 1e-9 * abs(values.residual)
    if adrift := _cut_off(found.problem, above_rounding):
        warn(
            f"Only results that the link {link!r} deems all but impossible tie {adrift} to the "
            "rest, so their level is barely determined. Use a link with heavier tails, or a prior."
        )


def _cut_off(problem: Problem, holding: np.ndarray) -> str:
    """The subjects that the `holding` edges do not link to the majority."""
    edges = problem.edges
    if holding[edges.games > 0].all():
        return ""
    groups = linked_groups(edges.first[holding], edges.second[holding], edges.size)
    groups = groups[: problem.subjects]
    return listed(problem.names[groups != np.bincount(groups).argmax()])
