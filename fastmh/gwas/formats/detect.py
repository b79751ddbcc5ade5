"""Telling what kind of genotype file a path names, and finding the files that go with it."""

import codecs
import os
from collections.abc import Iterable

from fastmh.errors import InputError
from fastmh.gwas.formats.base import GenotypeFile, dosages_alone
from fastmh.gwas.formats.bcf import BcfFile
from fastmh.gwas.formats.bed import BedFile
from fastmh.gwas.formats.pgen import PgenFile
from fastmh.gwas.formats.vcf import VcfFile
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile, PathLike, find_files
from fastmh.notices import Notices

_SUFFIXES = (".bed", ".pgen", ".vcf", ".bcf")
_PLINK_MAGIC = b"\x6c\x1b"


def open_genotypes(source: PathLike | Iterable[PathLike], notices: Notices) -> list[GenotypeFile]:
    paths = (
        list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    )
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(
            "Give the genotypes as a path to a .bed, .pgen, VCF or BCF, or as several."
        )
    return [_open(file, notices) for file in find_files(map(_with_extension, paths), _SUFFIXES)]


def _with_extension(path: PathLike) -> str:
    """PLINK's users name a fileset by its prefix."""
    name = os.fspath(path)
    found = [
        n for n in (name, f"{name}.bed", f"{name}.pgen") if os.path.isfile(os.path.expanduser(n))
    ]
    return found[0] if found else name


def _open(file: InputFile, notices: Notices) -> GenotypeFile:
    with decompressed(file) as (stream, _):
        start = stream.read(20)
    if not start:
        raise InputError(f"{file.name} is empty.")
    if start.startswith(_PLINK_MAGIC):
        if not file.head(2).startswith(_PLINK_MAGIC):
            raise InputError(f"{file.name} is a compressed PLINK file. Decompress it first.")
        if file.suffix != ".pgen" and start[2:3] <= b"\1":
            return BedFile(file, _beside(file, ".bim"), _beside(file, ".fam"), notices)
        variants, samples = _beside(file, ".pvar", ".bim"), _beside(file, ".psam", ".fam")
        kind = BedFile if start[2:3] <= b"\1" else PgenFile  # a .bed is also a valid .pgen
        return kind(file, variants, samples, notices)
    if start.startswith(b"BCF\2"):
        return BcfFile(file)
    if (
        start.removeprefix(codecs.BOM_UTF8).startswith((b"##", b"#CHROM"))
        and file.suffix != ".pvar"
    ):
        return VcfFile(file)
    if start[16:20] == b"bgen":
        raise dosages_alone(f"{file.name}, a BGEN file,")
    raise InputError(f"{file.name} is not a PLINK .bed or .pgen, a VCF or a BCF.")


def _beside(calls: InputFile, *extensions: str) -> InputFile:
    stem = os.path.splitext(calls.name)[0]
    for name in (stem + ext + packing for ext in extensions for packing in ("", ".zst", ".gz")):
        if os.path.isfile(os.path.expanduser(name)):
            return InputFile(name)
    raise InputError(f"{calls.name} needs {stem}{extensions[0]} beside it, which is not there.")
