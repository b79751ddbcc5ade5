"""The ways in which sync files are written, and their translation into the one that is parsed."""

import codecs
import re
from decimal import Decimal

from fastmh.poolseq.kernels.parsing import COUNT_DIGITS, KINDS

SITE_COLUMNS = 3  # chromosome, position and reference base

POOL = re.compile(
    ":".join([f"[0-9]{{1,{COUNT_DIGITS}}}"] * KINDS) + "|-|" + ":".join(["[.]"] * KINDS)
)

Header = tuple[str, ...]  # the names of the pools

_POSITION_TITLE = re.compile("pos(ition)?|bp|coord(inate)?", re.IGNORECASE)
_WITHOUT_COUNTS = re.compile(rb"^(?:[ \t]*#.*|(?![^\n]*[0-9.]:[0-9.]).+)", re.MULTILINE)
_TAB_RUNS = re.compile(rb"\t\t+")
# R writes 100000 so.
_EXPONENT = re.compile(rb"^([^\t\n]+\t)([1-9](?:\.[0-9]+)?[eE]\+[01][0-9])(?=\t)", re.MULTILINE)


def fields_of(line: bytes) -> list[str]:
    return re.findall(r"[^ \t]+", _plain(line).decode(errors="replace"))


def is_remark(line: bytes) -> bool:
    """Whether a line is blank or begins with #."""
    return _plain(line).lstrip(b" \t")[:1] in (b"", b"#")


def header_of(line: bytes, pools: int | None) -> Header | None:
    """The names in a header, with or without its #; None for any other line."""
    text = _plain(line).decode(errors="replace").strip()
    tabbed = "\t" in text
    fields = [name.strip() for name in text.lstrip("# \t").split("\t" if tabbed else None)]
    if len(fields) <= SITE_COLUMNS or text.startswith("##") or re.search("[0-9.]:[0-9.]+:", text):
        return None
    names = tuple(fields[SITE_COLUMNS:])
    titled = fields[1][:1].isalpha() and "-" not in names
    fits = tabbed and titled and pools in (None, len(names))
    return names if fits or _POSITION_TITLE.fullmatch(fields[1]) else None


def tidied(text: bytes, pools: int, header: Header | None) -> bytes:
    """The same lines, with single tabs between bare fields. Remarks and `header` become empty.

    Any other header stays, for the parser to stop at: its pools may be in another order.
    """

    def without_remark(match: re.Match[bytes]) -> bytes:
        names = header_of(match[0], pools)
        return b"" if (is_remark(match[0]) if names is None else names == header) else match[0]

    text = _WITHOUT_COUNTS.sub(without_remark, _plain(text.replace(b"\r\n", b"\n")))
    text = text.replace(b" ", b"\t")
    if b"\t\t" in text:
        text = _TAB_RUNS.sub(b"\t", text)
    text = text.removeprefix(b"\t").replace(b"\n\t", b"\n").replace(b"\t\n", b"\n")
    return _EXPONENT.sub(_written_out, text) if b"+" in text else text


def _plain(text: bytes) -> bytes:
    return text.replace(codecs.BOM_UTF8, b"").replace(b'"', b"").removesuffix(b"\r")


def _written_out(match: re.Match[bytes]) -> bytes:
    position = Decimal(match[2].decode())
    return match[1] + b"%d" % int(position) if position == int(position) else match[0]
