"""Saved fits hold the results, the options, the link's identity and the solution.

Format 1 has pairs only. Format 2 adds grades, times, rankings, features and estimated spreads.
"""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpair.data.comparisons import Comparisons
from jaxpair.data.rankings import Rankings
from jaxpair.exceptions import InputError, JaxpairError, LinkError
from jaxpair.links.checking import checked_link, fingerprint, same_fingerprint
from jaxpair.links.families import FAMILIES, LinkLike, is_built_in
from jaxpair.links.link import Link
from jaxpair.models.estimate import Solved
from jaxpair.models.priors import Normal
from jaxpair.models.problem import Problem, design_for
from jaxpair.models.spec import Options
from jaxpair.storage import PathLike, read_archive, write_archive

FORMAT = 2
_KIND = "saved fit"
_REMEDY = "Give a file written by fit.save or `jaxpair fit --save`."
_RESULTS = ("first_wins", "second_wins", "draws", "grade")
_COLUMNS = {
    Comparisons: ("first", "second", *_RESULTS, "weight", "neutral", "cluster", "time"),
    Rankings: ("subjects", "starts", "ranked", "weight", "cluster"),
}
# The blocks of the layout, and the arrays that hold them.
_BLOCKS = {"terms": "coefficients", "thresholds": "widths", "features": "feature_coefficients"}


class Stored(NamedTuple):
    """All that makes a Fit."""

    solved: Solved
    anchor: int | None
    se: str
    notes: tuple[str, ...]
    format1_errors: bool = False
    """Whether errors are computed as they were when a fit of format 1 was saved."""


def save(stored: Stored, path: PathLike) -> None:
    solved, layout = stored.solved, stored.solved.layout
    header, arrays = _stored_results(solved.design.games)
    header |= {
        "options": _stored_options(solved.options),
        "link": _describe(solved.link),
        "method": solved.method,
        "se": stored.se,
        "format1_errors": stored.format1_errors,
        "reference": stored.anchor,
        "iterations": solved.iterations,
        "notes": stored.notes,
    }
    if solved.features is not None:
        frame = solved.features.frame
        header["features"] = [[*map(_plain, axis)] for axis in frame.axes]
        arrays["features"] = frame.to_numpy()
    if solved.hyperparameters is not None:
        hyperparameters = solved.hyperparameters._asdict().items()
        arrays |= {name: values for name, values in hyperparameters if values is not None}
    arrays["merits"] = solved.parameters[_with_phantom(solved)]
    arrays |= {name: solved.parameters[layout[block]] for block, name in _BLOCKS.items()}
    write_archive(path, _KIND, FORMAT, header, arrays, compress=True)


def restore(path: PathLike, link: LinkLike | None) -> Stored:
    header, arrays = read_archive(path, _KIND, FORMAT, _REMEDY)
    try:
        return _rebuild(header, arrays, link)
    except JaxpairError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{str(path)!r} is damaged ({error!r}). {_REMEDY}") from error


def _rebuild(header: dict[str, Any], arrays: dict[str, Any], link: LinkLike | None) -> Stored:
    checked, games = _restore(header["link"], link), _restored_results(header, arrays)
    features = hyperparameters = None
    if "features" in header:
        features = pd.DataFrame(arrays["features"], *map(_index, header["features"]))
    options = Options(**header["options"], features=features).suited_to(games)
    if "auto" in (options.prior, options.drift):
        from jaxpair.models.empirical_bayes import VarianceComponents

        hyperparameters = VarianceComponents(
            arrays["variances"], arrays.get("tilt"), arrays["at_floor"]
        )
    problem = Problem(design_for(games, options), options, checked, header["method"])
    parameters = np.zeros(problem.layout.size)
    parameters[_with_phantom(problem)] = arrays["merits"]
    for block, name in _BLOCKS.items():
        if problem.layout.count(block):
            parameters[problem.layout[block]] = arrays[name]
    return Stored(
        Solved.of(problem, parameters, header["iterations"], hyperparameters),
        header["reference"],
        header["se"],
        tuple(header["notes"]),
        header["format"] == 1 or header["format1_errors"],
    )


def _with_phantom(problem: Problem) -> slice:
    """The merits, then the phantom's, which is 0 where there is none."""
    ranked = problem.layout.count("ranked")
    return slice(ranked + 1 if ranked else 0)


def _stored_options(options: Options) -> dict[str, Any]:
    plain = {each.name: getattr(options, each.name) for each in fields(options)}
    del plain["features"]
    return plain | {
        "prior": str(options.prior) if isinstance(options.prior, Normal) else options.prior
    }


def _stored_results(games: Comparisons | Rankings) -> tuple[dict[str, Any], dict[str, Any]]:
    header: dict[str, Any] = {"names": [*map(_plain, games.names)], "reading_notes": games.notes}
    if games.cluster_names is not None:
        header["cluster_names"] = [*map(_label, games.cluster_names)]
    kind = Rankings if isinstance(games, Rankings) else Comparisons
    columns = {name: getattr(games, name) for name in _COLUMNS[kind]}
    if isinstance(games, Comparisons):
        header |= {name: getattr(games, name) for name in ("tallied", "sided", "unknown_sites")}
        header["covariates"] = [*map(_plain, games.covariates)]
        columns |= {f"covariate_{at}": each for at, each in enumerate(games.covariates.values())}
    return header, {name: values for name, values in columns.items() if values is not None}


def _restored_results(header: dict[str, Any], arrays: dict[str, Any]) -> Comparisons | Rankings:
    kind = Rankings if "starts" in arrays else Comparisons
    shared = {name: arrays[name] for name in _COLUMNS[kind] if name in arrays}
    shared |= {"names": _index(header["names"]), "notes": tuple(header["reading_notes"])}
    if "cluster_names" in header:
        shared["cluster_names"] = _index(header["cluster_names"])
    if kind is Rankings:
        return Rankings(**shared)
    return Comparisons(
        tallied=header["tallied"],
        sided=header["sided"],
        unknown_sites=header.get("unknown_sites"),
        covariates={
            name: arrays[f"covariate_{at}"] for at, name in enumerate(header["covariates"])
        },
        **shared,
    )


def _index(names: list[Any]) -> pd.Index:
    return pd.Index([*map(_hashable, names)], tupleize_cols=False)


def _describe(link: Link) -> dict[str, Any]:
    if is_built_in(link):
        parameters = {name: float(value) for name, value in link.parameters.items()}
        return {"name": link.name, "parameters": parameters, "fingerprint": fingerprint(link)}
    return {"name": repr(link), "parameters": None, "fingerprint": fingerprint(link)}


def _restore(saved: dict[str, Any], given: LinkLike | None) -> Link:
    name, parameters = saved["name"], saved["parameters"]
    if given is None and parameters is None:
        raise LinkError(
            f"This fit used the custom link {name!r}, and code is never saved. Give it again: "
            "jaxpair.load(path, link=your_link), or --link FILE.py:NAME."
        )
    if given is None:
        return checked_link(FAMILIES[name](**parameters) if parameters else name)
    link = checked_link(given)
    if not same_fingerprint(saved["fingerprint"], fingerprint(link)):
        raise LinkError(
            f"The link {link!r} differs from {name!r}, which this fit used. Give the same function "
            "with the same parameters."
        )
    return link


def _plain(name: Any) -> Any:
    if isinstance(name, tuple):
        return [_plain(part) for part in name]
    name = name.item() if isinstance(name, np.generic) else name
    if not isinstance(name, str | int | float):
        raise InputError(
            f"Names of type {type(name).__name__} cannot be saved. Convert them to text, and refit."
        )
    return name


def _label(name: Any) -> Any:
    """A cluster's name is only shown, so one of any type is kept, as text if need be."""
    try:
        return _plain(name)
    except InputError:
        return str(name)


def _hashable(name: Any) -> Any:
    return tuple(map(_hashable, name)) if isinstance(name, list) else name
