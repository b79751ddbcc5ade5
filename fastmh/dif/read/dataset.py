"""What every reader of responses gives."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from fastmh.dif.count.responses import Responses
from fastmh.dif.read.people import People
from fastmh.dif.scoring.table import ScoringTable


@dataclass(frozen=True)
class Dataset:
    scoring: ScoringTable
    responses: Responses
    people: People
    ids: Callable[[], pl.Series] = pl.Series  # of the people, as text
