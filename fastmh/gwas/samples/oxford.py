"""Oxford's .sample file: a line of names, a line of types, and then a line for each sample."""

from __future__ import annotations

import re

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.formats.plink_text import read_lines
from fastmh.gwas.samples.ids import Ids, SampleList
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices


def is_oxford(file: InputFile) -> bool:
    with decompressed(file) as (stream, _):
        names, types = (stream.readline(1 << 20) for _ in range(2))
    named = file.suffix == ".sample" or re.match(rb"(?i)(\xef\xbb\xbf)?ID_1\s", names)
    return bool(named and re.fullmatch(rb"0([ \t]+[0DCPB])*\s*", types))


def read_oxford_samples(file: InputFile, notices: Notices) -> SampleList:
    """ID_1 and ID_2 become FID and IID, as in PLINK."""
    if not is_oxford(file):
        raise InputError(
            f"{file.name}, line 2: a .sample file gives its columns' types here, as in 0 0 0 B."
        )
    lines = read_lines(file, notices)
    names = ["SEX" if name.upper() == "SEX" else name for name in lines.first()]
    lines.require_width(len(names), len(names), f"the header's {len(names)}")
    ids = ["FID", "IID"] if [x.upper() for x in names[1:2]] in (["ID_2"], ["IID"]) else ["IID"]
    names[: len(ids)] = ids
    if len(set(names)) < len(names):
        raise lines.fault(0, "the header names a column twice.")
    if len(lines) < 3:
        raise InputError(f"{file.name} lists no samples.")
    details = lines.after(2).frame(names).with_columns(pl.exclude(*ids, "SEX").replace("NA", None))
    found = Ids(file.name, details["IID"], details.get_column("FID", default=None))
    found.require_distinct()
    return SampleList(found, details, plink_coded=False)
