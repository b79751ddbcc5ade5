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
# Two tabs stay two: they are an empty field, and closing it would renumber the pools.
_SEPARATOR = re.compile(rb" *\t *| +")
_OUTER_TABS = re.compile(rb"^\t+|\t+$", re.MULTILINE)
# R writes 1e+05, and pandas may write 100000.0.
_FLOAT_POSITION = re.compile(
    rb"^([^\t\n]+\t)([1-9](?:\.[0-9]+)?[eE]\+[01][0-9]|[0-9]{1,18}\.0)(?=\t)", re.MULTILINE
)


def fields_of(line: bytes) -> list[str]:
    fields = _SEPARATOR.split(_plain(line).strip(b" \t"))
    return [field.decode(errors="replace") for field in fields]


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
    # The patterns are slow, so each is tried only where it may apply.
    if any(pair in text for pair in (b"  ", b" \t", b"\t ")):
        text = _SEPARATOR.sub(b"\t", text)
    text = text.replace(b" ", b"\t")
    if text.startswith(b"\t") or b"\n\t" in text or b"\t\n" in text:
        text = _OUTER_TABS.sub(b"", text)
    return _FLOAT_POSITION.sub(_written_out, text) if b"+" in text or b".0" in text else text


def _plain(text: bytes) -> bytes:
    return text.replace(codecs.BOM_UTF8, b"").replace(b'"', b"").removesuffix(b"\r")


def _written_out(match: re.Match[bytes]) -> bytes:
    position = Decimal(match[2].decode())
    return match[1] + b"%d" % int(position) if position == int(position) else match[0]
