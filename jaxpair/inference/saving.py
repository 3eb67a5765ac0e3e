"""Saved fits. Format 1 holds the rows, the options, the link's identity and the solution."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpair.data.comparisons import Comparisons
from jaxpair.errors import InputError, JaxpairError, LinkError
from jaxpair.inference.options import Options
from jaxpair.inference.posing import Posed, graph_for
from jaxpair.inference.solved import Solved
from jaxpair.links.checking import checked_link, fingerprint, same_fingerprint
from jaxpair.links.families import FAMILIES, LinkLike, is_built_in
from jaxpair.links.link import Link
from jaxpair.storage import PathLike, read_archive, write_archive

FORMAT = 1
_KIND = "saved fit"
_REMEDY = "Give a file written by fit.save or `jaxpair fit --save`."
_COLUMNS = ("first", "second", "first_wins", "second_wins", "draws", "weight", "neutral", "cluster")


class Stored(NamedTuple):
    """All that makes a Fit."""

    solved: Solved
    anchor: int | None
    se: str
    notes: tuple[str, ...]


def save(stored: Stored, path: PathLike) -> None:
    solved, games = stored.solved, stored.solved.graph.games
    header = {
        "names": [_plain(name) for name in games.names],
        "tallied": games.tallied,
        "sided": games.sided,
        "covariates": [_plain(name) for name in games.covariates],
        "reading_notes": games.notes,
        "options": asdict(solved.options),
        "link": _describe(solved.link),
        "method": solved.method,
        "se": stored.se,
        "reference": stored.anchor,
        "iterations": solved.iterations,
        "notes": stored.notes,
    }
    arrays = {name: getattr(games, name) for name in _COLUMNS if getattr(games, name) is not None}
    arrays |= {f"covariate_{at}": values for at, values in enumerate(games.covariates.values())}
    # The ranked subjects' merits, then the phantom's, which is 0 where there is no prior.
    arrays["merits"] = solved.parameters[: solved.layout["ranked"].stop + 1]
    arrays["coefficients"] = solved.coefficients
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
    checked = _restore(header["link"], link)
    columns = {name: arrays[name] for name in _COLUMNS if name in arrays}
    games = Comparisons(
        names=pd.Index([_hashable(name) for name in header["names"]], tupleize_cols=False),
        tallied=header["tallied"],
        sided=header["sided"],
        covariates={
            name: arrays[f"covariate_{at}"] for at, name in enumerate(header["covariates"])
        },
        notes=tuple(header["reading_notes"]),
        **columns,
    )
    options = Options(**header["options"])
    posed = graph_for(games, options), options, checked, header["method"]
    layout = Posed(*posed).layout
    parameters = np.zeros(layout.size)
    parameters[: layout["ranked"].stop + 1] = arrays["merits"]
    parameters[layout["terms"]] = arrays["coefficients"]
    solved = Solved(*posed, parameters, header["iterations"])
    return Stored(solved, header["reference"], header["se"], tuple(header["notes"]))


def _describe(link: Link) -> dict[str, Any]:
    if is_built_in(link):
        parameters = {name: float(value) for name, value in link.parameters.items()}
        return {"name": link.name, "parameters": parameters, "fingerprint": fingerprint(link)}
    return {"name": repr(link), "parameters": None, "fingerprint": fingerprint(link)}


def _restore(saved: dict[str, Any], given: LinkLike | None) -> Link:
    name, parameters = saved["name"], saved["parameters"]
    if given is None and parameters is None:
        raise LinkError(
            f"This fit used the custom link {name!r}, and code is never saved. Give it again in "
            "Python: jaxpair.load(path, link=your_link)."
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


def _hashable(name: Any) -> Any:
    return tuple(map(_hashable, name)) if isinstance(name, list) else name
