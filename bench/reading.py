"""Reading a vote log in each format, and building rankings."""

import numpy as np
import pandas as pd

from bench.measuring import figure, gigabytes, heading, measure, ratio, row
from bench.workloads import RESULTS, Workload

_VOTES = Workload("random", 200, 3_000_000)
_FORMATS = {"csv": "CSV", "jsonl": "JSON Lines", "parquet": "Parquet"}
_RANKINGS, _PLACES, _SUBJECTS = 100_000, 10, 2_000


def _path(ending):
    return RESULTS / "data" / f"votes-{_VOTES.rows}.{ending}"


def _write_votes():
    if all(_path(ending).exists() for ending in _FORMATS):
        return
    _VOTES.write()
    random, (first, second) = np.random.default_rng(0), _VOTES.arrays()
    names = pd.Index([f"model-{number}-{'x' * (number % 9)}" for number in range(_VOTES.subjects)])
    votes = {
        "question_id": random.integers(0, 50_000, _VOTES.rows),
        "model_a": names.take(first),
        "model_b": names.take(second),
        "winner": pd.Index(["model_a", "model_b", "tie"]).take(random.integers(0, 3, _VOTES.rows)),
    }
    frame = pd.DataFrame(votes)
    frame.to_csv(_path("csv"), index=False)
    frame.to_json(_path("jsonl"), orient="records", lines=True)
    frame.to_parquet(_path("parquet"))


def reading(_):
    _write_votes()
    title = f"`jp.read` of {_VOTES.rows:,} votes among {_VOTES.subjects} models, first call"
    heading(title, "format", "file GB", "s", "÷ CSV", "peak GB", "÷ CSV")
    found = {end: measure("reading:read_votes", ending=end, once=True) for end in _FORMATS}
    for ending, name in _FORMATS.items():
        own, csv = found[ending], found["csv"]
        same = own.failure or own.answer == csv.answer or "other games"
        size, seconds = gigabytes(_path(ending).stat().st_size), figure(own.cold)
        figures = ratio(own.cold, csv.cold), gigabytes(own.peak), ratio(own.peak, csv.peak)
        row(name, size, seconds if same is True else same, *figures)
    heading(f"{_RANKINGS:,} rankings of {_PLACES} among {_SUBJECTS:,} subjects", "from", "warm s")
    for origin in ("an array", "lists of numbers", "lists of names", "a long frame"):
        row(origin, figure(measure("reading:build_rankings", origin=origin, seconds=0.5).warm))


def read_votes(ending):
    from jaxpair import read

    def call():
        games = read(_path(ending))
        return [len(games), float(games.first_wins @ games.first), float(games.draws.sum())]

    return call


def build_rankings(origin):
    from jaxpair.data.rankings import Rankings

    steps = np.random.default_rng(0).integers(1, _SUBJECTS // _PLACES, (_RANKINGS, _PLACES))
    orders = (np.arange(_RANKINGS)[:, None] + steps.cumsum(axis=1)) % _SUBJECTS
    names = np.array([f"driver-{number}" for number in range(_SUBJECTS)], dtype=object)
    if origin == "a long frame":
        frame = Rankings.from_orders(names[orders]).to_frame()
        return lambda: len(Rankings.from_frame(frame))
    given = (
        orders
        if origin == "an array"
        else (names[orders] if "names" in origin else orders).tolist()
    )
    return lambda: len(Rankings.from_orders(given))


SECTIONS = {"reading": reading}
