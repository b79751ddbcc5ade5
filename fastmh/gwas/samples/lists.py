"""Lists: of samples, of variants, and PLINK's cluster files."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.formats.plink_text import Lines, read_lines, stream_lines
from fastmh.gwas.samples.design import Strata
from fastmh.gwas.samples.ids import Ids, SampleList
from fastmh.io.files.input import InputFile, PathLike
from fastmh.kernels.arrays import Flags
from fastmh.notices import Notices

Listed = PathLike | Iterable[object] | None
# From samples, which of them are male and who is already left out: who else is, by reason.
CallRule = Callable[[SampleList, Flags, Mapping[str, Flags]], dict[str, Flags]]


@dataclass(frozen=True)
class Clusters:
    ids: Ids
    labels: pl.Series

    def strata(self, sample_list: SampleList) -> Strata:
        return Strata.of([self.labels.gather(sample_list.join(self.ids))])


@dataclass(frozen=True)
class SampleFilter:
    keep: Ids | None
    remove: Ids | None
    by_calls: CallRule = lambda *_: {}

    def excluded(self, sample_list: SampleList, notices: Notices) -> dict[str, Flags]:
        found = {}
        if self.keep is not None:
            kept = sample_list.is_among(self.keep)
            sample_list.require_some(int(kept.sum()), self.keep)
            found[f"not in {self.keep.source}"] = ~kept
        if self.remove is not None:
            removed = found[f"listed in {self.remove.source}"] = sample_list.is_among(self.remove)
            if len(self.remove) and not removed.any():
                notices.say(f"No sample ID in {self.remove.source} matches, so none was removed.")
        return found


@dataclass
class ListReader:
    """Reads lists, and remembers their files."""

    notices: Notices
    files: list[InputFile] = field(default_factory=list)

    def open(self, path: PathLike) -> InputFile:
        self.files.append(InputFile(path))
        return self.files[-1]

    def clusters(self, path: PathLike, column: int = 1, keep_na: bool = False) -> Clusters:
        ids, lines = _after_id_header(read_lines(self.open(path), self.notices, column + 3))
        names = ids or ["FID", "IID"]
        width = len(names) + column
        lines.require_width(width, float("inf"), f"{width}: {', '.join(names)} and the cluster")
        frame = lines.frame([*names, *map(str, range(1, column + 1))])
        labels = frame[str(column)]
        return Clusters(_ids_in(frame, lines), labels if keep_na else labels.replace("NA", None))

    def sample_filter(self, keep: Listed, remove: Listed) -> SampleFilter:
        return SampleFilter(self._samples(keep, "keep"), self._samples(remove, "remove"))

    def variants(self, given: Listed) -> pl.Series | None:
        """Sorted IDs. As in PLINK, every word of a file is one."""
        if given is None:
            return None
        if not isinstance(given, str | os.PathLike):
            return _text(given).sort()
        parts = [
            pl.Series([lines.text.tobytes().decode().replace("\t", "\n").rstrip("\n")])
            .str.split("\n")
            .explode()
            for lines in stream_lines(self.open(given), self.notices)
        ]
        return pl.concat([_text([]), *parts]).sort()

    def _samples(self, given: Listed, purpose: str) -> Ids | None:
        if given is None:
            return None
        if not isinstance(given, str | os.PathLike):
            items, name = list(given), f"the list to {purpose}"
            pairs = [item for item in items if isinstance(item, tuple | list) and len(item) == 2]
            if not pairs:
                return Ids(name, _text(items))
            if len(pairs) < len(items):
                raise InputError(f"Give {name} as IIDs or as pairs of FID and IID, not a mixture.")
            return Ids(name, _text(pair[1] for pair in pairs), _text(pair[0] for pair in pairs))
        file = self.open(given)
        if not any(stream_lines(file, Notices())):
            return Ids(file.name, _text([]))
        names, lines = _after_id_header(read_lines(file, self.notices, 3))
        names = names or ["FID", "IID"][int(lines.widths.max() == 1) :]
        lines.require_width(len(names), float("inf"), "FID and IID, as other lines have")
        return _ids_in(lines.frame(names), lines)


def _after_id_header(lines: Lines) -> tuple[list[str], Lines]:
    """The names of the leading columns of IDs, if the list begins with PLINK 2's header."""
    first = [word.lstrip("#").upper() for word in lines.first()]
    for names in (["FID", "IID", "SID"], ["FID", "IID"], ["IID", "SID"], ["IID"]):
        if first[: len(names)] == names:
            return names, lines.after(1)
    return [], lines


def _ids_in(frame: pl.DataFrame, lines: Lines) -> Ids:
    return Ids(lines.name, frame["IID"], frame.get_column("FID", default=None))


def _text(items: Iterable[object]) -> pl.Series:
    return pl.Series([str(item) for item in items], dtype=pl.String)
