"""How each replicate is fitted: the model that `jaxpair.fit` would pose, built in compiled code."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpair._text import listed
from jaxpair.data.edges import Edges
from jaxpair.exceptions import InputError, require_choice
from jaxpair.links.link import Link
from jaxpair.models.base import Model
from jaxpair.models.ordinal import Thresholds
from jaxpair.models.priors import Normal, Prior, as_prior, with_prior
from jaxpair.models.wins import METHODS, Pairs
from jaxpair.simulation.batch.drawing import DataSet
from jaxpair.simulation.batch.quick_models import Draws, SingleGames
from jaxpair.solvers.equations import STATIC, pytree

FIT_OPTIONS = ("ties", "home", "prior", "centre", "covariates")
_OWN_ARGUMENTS = {"link": "fitted_link", "method": "method", "se": "se"}


@pytree
class Estimator:
    link: Link
    strength: Any
    """A normal prior's standard deviation, or a phantom's wins."""
    method: str = field(metadata=STATIC)
    ties: str = field(metadata=STATIC)
    prior: str = field(metadata=STATIC)
    """"none", "phantom", "normal", "auto" or "firth"."""
    centre: str = field(metadata=STATIC)
    terms: tuple[int, ...] = field(metadata=STATIC)
    """Which of the data's covariates are fitted."""

    @property
    def is_dense(self) -> bool:
        """Whether its steps invert a matrix of all subjects."""
        return self.prior in ("auto", "firth")

    def is_written_out(self, thresholds: int) -> bool:
        """Whether `Draws` serves. Priors that differentiate the information take `Thresholds`."""
        return thresholds == 1 and not self.is_dense

    def observed(self, data: DataSet) -> Edges:
        edges, grades = data.edges, data.grades
        covariates = edges.covariates[:, np.array(self.terms)] if self.terms else None
        edges = replace(edges, covariates=covariates)
        if self.ties != "drop":
            return edges
        draws = grades[len(grades) // 2]
        return replace(edges, wins=edges.wins - draws / 2, games=edges.games - draws)

    def model(self, data: DataSet, subjects: jax.Array, single: bool) -> Model:
        """`single` says that no edge has more than one game."""
        edges, model = self.observed(data), Model()
        if self.prior == "phantom":
            edges, subjects = _with_phantom(edges, subjects, self.strength), subjects + 1
        if self.ties == "model" and self.is_written_out(len(data.grades) // 2):
            model = Draws(edges, self.link, data.grades, single, subjects=subjects)
        elif self.ties == "model":
            model = Thresholds(edges, self.link, data.grades, subjects=subjects)
        else:
            pairs = SingleGames if single and self.prior != "phantom" else Pairs
            model = pairs(edges, self.link, self.method, subjects=subjects)
        if self.prior == "normal":
            model = with_prior(model, Normal(self.strength))
        elif self.is_dense:
            model = with_prior(model, self.prior)
        return model.prepared()

    def as_given(self) -> Prior:
        """The prior, as `fit` takes it."""
        if self.is_dense:
            return self.prior
        return Normal(self.strength) if self.prior == "normal" else float(self.strength)


def _with_phantom(edges: Edges, subjects: jax.Array, wins: jax.Array) -> Edges:
    """Every subject wins and loses that often against the first subject of the padding."""
    everybody = jnp.arange(edges.size, dtype=jnp.int32)
    wins = jnp.where(everybody < subjects, wins, 0).astype(edges.wins.dtype)
    covariates = edges.covariates
    return Edges(
        jnp.concatenate([edges.first, everybody]),
        jnp.concatenate([edges.second, jnp.full_like(everybody, subjects)]),
        jnp.concatenate([edges.wins, wins]),
        jnp.concatenate([edges.games, 2 * wins]),
        edges.size,
        None if covariates is None else jnp.pad(covariates, ((0, edges.size), (0, 0))),
    )


def checked_fit_options(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping | None):
        raise InputError("fit_options must be a dict, such as {'prior': 'firth'}.")
    options = dict(options or {})
    for name in options.keys() & _OWN_ARGUMENTS.keys():
        raise InputError(f"Give {name} to simulate as {_OWN_ARGUMENTS[name]}=, not in fit_options.")
    if unknown := [name for name in options if name not in FIT_OPTIONS]:
        raise InputError(
            f"A study cannot fit with {listed(unknown)}. fit_options takes "
            f"{', '.join(FIT_OPTIONS)}."
        )
    for flag in "home", "covariates":
        if not isinstance(options.get(flag, True), bool | np.bool_):
            raise InputError(
                f"{flag} in fit_options says whether to fit it, and must be True or False, not "
                f"{options[flag]!r}. True values are the arguments home= and coefficients=."
            )
    return options


def estimator_for(
    link: Link, method: str, options: Mapping[str, Any], terms: tuple[str, ...], graded: bool
) -> Estimator:
    """By default it fits all that the truth has: its `terms`, and thresholds if it is `graded`."""
    require_choice("method", method, METHODS)
    prior = as_prior(options.get("prior", 0.0))
    if isinstance(prior, float):
        kind, strength = "phantom" if prior else "none", prior
    else:
        kind, strength = ("normal", prior.sd) if isinstance(prior, Normal) else (prior, 0.0)
    ties = options.get("ties", "model" if graded and kind != "phantom" else "half")
    require_choice("ties", ties, ("half", "drop", "model"))
    if ties == "model" and kind == "phantom":
        raise InputError(
            "A numeric prior is wins and losses against a phantom, which do not go with "
            "ties='model'. Use the prior 'auto', 'firth' or jaxpair.Normal(sd)."
        )
    named = not isinstance(prior, float)
    centre = options.get("centre") or ("games" if named else "mean")
    require_choice("centre", centre, ("mean", "games"))
    fitted = tuple(
        at
        for at, term in enumerate(terms)
        if options.get("home" if term == "home" else "covariates", True)
    )
    method = "mle" if named or ties == "model" else method
    # Where no draw can happen, all ways to treat one are the same.
    ties = ties if graded else "half"
    return Estimator(link, np.float64(strength), method, ties, kind, centre, fitted)
