"""Telling what kind of genotype file a path names, and finding the files that go with it."""

import codecs
import os
from collections.abc import Iterable, Iterator
from typing import Any

from fastmh.errors import InputError
from fastmh.gwas.dosages.bgen import BgenFile
from fastmh.gwas.formats.base import GenotypeFile
from fastmh.gwas.formats.bcf import BcfFile
from fastmh.gwas.formats.bed import BedFile
from fastmh.gwas.formats.pgen import PgenFile
from fastmh.gwas.formats.vcf import VcfFile
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile, PathLike, find_files
from fastmh.notices import Notices

_SUFFIXES = (".bed", ".pgen", ".vcf", ".bcf", ".bgen")
_PLINK_MAGIC = b"\x6c\x1b"
_BGEN_MAGIC = b"bgen", bytes(4)
_NOT_PATHS = "Give the genotypes as a path to a .bed, .pgen, VCF, BCF or BGEN, or as several."

Paths = PathLike | Iterable[PathLike]


def open_genotypes(
    source: Paths,
    notices: Notices,
    bim: Paths | None = None,
    fam: Paths | None = None,
    samples: Any = None,
) -> list[GenotypeFile]:
    """`bim` and `fam` name lists of variants and of samples: one for each file, or one for all.

    A .sample file among `samples` names the samples of a BGEN file that has no other IDs.
    """
    if not (paths := _as_paths(source)):
        raise InputError(_NOT_PATHS)
    named = {os.fspath(path) for path in map(_with_extension, paths)}
    found = find_files(map(_with_extension, paths), _SUFFIXES)
    # A pattern such as chr* also matches indexes, logs, and the lists beside a .bed.
    files = [x for x in found if x.name in named or x.suffix in _SUFFIXES or _kind_of(x)] or found
    filesets = zip(files, _for_each(files, bim, "bim"), _for_each(files, fam, "fam"), strict=True)
    return [_open(*fileset, samples, notices) for fileset in filesets]


def _as_paths(given: Paths | None) -> list[PathLike]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    paths: list[Any] = list(given) if several else [] if given is None else [given]  # type: ignore[arg-type]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(_NOT_PATHS)
    return paths


def _for_each(files: list[InputFile], given: Paths | None, option: str) -> list[InputFile | None]:
    found: list[InputFile | None] = [*find_files(_as_paths(given), ())] or [None]
    if len(found) != len(files) and (len(found) > 1 or (found[0] and option == "bim")):
        raise InputError(
            f"--{option} names {len(found):,} file(s), for {len(files):,} of genotypes."
        )
    return found * (len(files) // len(found))


def _with_extension(path: PathLike) -> str:
    """PLINK's users name a fileset by its prefix."""
    name = os.fspath(path)
    found = [
        n for n in (name, f"{name}.bed", f"{name}.pgen") if os.path.isfile(os.path.expanduser(n))
    ]
    return found[0] if found else name


def _kind_of(file: InputFile) -> str | None:
    with decompressed(file) as (stream, _):
        start = stream.read(20)
    if start.startswith(_PLINK_MAGIC):
        return "bed" if start[2:3] <= b"\1" else "pgen" if file.suffix != ".pgi" else None
    if start.removeprefix(codecs.BOM_UTF8).startswith((b"##", b"#CHROM")):
        return None if file.suffix in (".pvar", ".psam") else "vcf"
    if start[16:] in _BGEN_MAGIC[: 2 if file.suffix == ".bgen" else 1]:
        return "bgen"
    return "bcf" if start.startswith(b"BCF\2") else None


def _open(
    file: InputFile, bim: InputFile | None, fam: InputFile | None, samples: Any, notices: Notices
) -> GenotypeFile:
    if (kind := _kind_of(file)) in ("bed", "pgen"):
        if not file.head(2).startswith(_PLINK_MAGIC):
            raise InputError(f"{file.name} is a compressed PLINK file. Decompress it first.")
        second = kind == "pgen" or file.suffix == ".pgen"  # a .bed is also a valid .pgen
        bim = bim or _beside(file, *[".bim", ".pvar"][:: -1 if second else 1])
        fam = fam or _beside(file, *[".fam", ".psam"][:: -1 if second else 1])
        return (BedFile if kind == "bed" else PgenFile)(file, bim, fam, notices)
    if kind == "bgen":
        if bim:
            raise InputError(f"--bim goes with a .bed or .pgen, which {file.name} is not.")
        if file.head(20)[16:] not in _BGEN_MAGIC:
            raise InputError(f"{file.name} is a compressed BGEN file. Decompress it first.")
        beside = _sample_files([os.path.splitext(file.name)[0] + ".sample"])
        return BgenFile(
            file, fam or next(beside, None), next(_sample_files(samples), None), notices
        )
    if kind is None:
        with decompressed(file) as (stream, _):
            what = (
                "not a PLINK .bed or .pgen, a VCF or a BCF, nor BGEN" if stream.read(1) else "empty"
            )
        raise InputError(f"{file.name} is {what}.")
    if bim or fam:
        raise InputError(f"--bim and --fam go with a .bed or .pgen, which {file.name} is not.")
    return BcfFile(file) if kind == "bcf" else VcfFile(file)


def _sample_files(given: Any) -> Iterator[InputFile]:
    for path in given if isinstance(given, list | tuple) else [given]:
        named = isinstance(path, str | os.PathLike) and os.fspath(path).endswith(".sample")
        if named and os.path.isfile(os.path.expanduser(path)):
            yield InputFile(path)


def _beside(calls: InputFile, *extensions: str) -> InputFile:
    stem = os.path.splitext(calls.name)[0]
    for name in (stem + ext + packing for ext in extensions for packing in ("", ".zst", ".gz")):
        if os.path.isfile(os.path.expanduser(name)):
            return InputFile(name)
    raise InputError(
        f"{calls.name} needs {stem}{extensions[0]} beside it, which is not there. If that file has "
        f"another name, give it with --{extensions[0][1:]}."
    )
