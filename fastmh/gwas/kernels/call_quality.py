"""Judging a VCF's call by the fields that follow it.

Eight bytes are read at a time, since a branch on each could not be predicted.
"""

import numpy as np

from fastmh.gwas.kernels.bits import load_word
from fastmh.kernels.arrays import Bytes
from fastmh.kernels.jit.decorators import inline
from fastmh.kernels.simd.lanes import trailing_zeros

Limits = tuple[float, float, float]  # those of `CallQuality`
Places = tuple[int, int, int]  # of DP, GQ and AD among the keys of FORMAT; 0 if one is not wanted

_TAB, _CR, _COMMA, _ZERO, _COLON = b"\t\r,0:"
_DP, _GQ, _AD = (int.from_bytes(key, "big") for key in (b"DP", b"GQ", b"AD"))
_ONES = 0x0101010101010101
_HIGH_BITS = -0x7F7F7F7F7F7F7F80
_ABSENT = -1


@inline
def _place_of(text: Bytes, at: int, key: int) -> int:
    place = 0
    while text[at] != _TAB:
        if text[at] == _COLON:
            place += 1
            ends = text[at + 1] != _TAB and text[at + 2] != _TAB and text[at + 3] in (_TAB, _COLON)
            if ends and np.int64(text[at + 1]) << 8 | np.int64(text[at + 2]) == key:
                return place
        at += 1
    return 0


@inline
def places_of_keys(text: Bytes, at: int, limits: Limits) -> Places:
    """In the FORMAT that starts here."""
    return (
        _place_of(text, at, _DP) if limits[0] else 0,
        _place_of(text, at, _GQ) if limits[1] else 0,
        _place_of(text, at, _AD) if limits[2] else 0,
    )


@inline
def _word(text: Bytes, at: int) -> int:
    if at + 8 <= len(text):
        return load_word(text, at)
    word = 0
    for i in range(len(text) - at):
        word |= int(np.int64(text[at + i])) << 8 * i
    return word


@inline
def _value_end(text: Bytes, at: int) -> int:
    """The next colon, tab or end of the line."""
    while True:
        word = _word(text, at)
        colons = word ^ _COLON * _ONES
        ends = (colons - _ONES & ~colons | word - (_CR + 1) * _ONES & ~word) & _HIGH_BITS
        if ends:
            return at + (trailing_zeros(ends) >> 3)
        at += 8


@inline
def _whole(text: Bytes, at: int) -> tuple[int, int]:
    """A number of up to seven digits, or `_ABSENT`; and where those end."""
    digits = _word(text, at) ^ _ZERO * _ONES
    size = trailing_zeros((digits + 0x76 * _ONES | digits) & _HIGH_BITS | 1 << 56) >> 3
    digits = digits << 56 - 8 * size << 8
    digits = digits * 10 + (digits >> 8) & 0x00FF00FF00FF00FF
    digits = digits * 100 + (digits >> 16) & 0x0000FFFF0000FFFF
    return digits * 10_000 + (digits >> 32) & 0xFFFFFFFF if size else _ABSENT, at + size


@inline
def shortfall(
    text: Bytes, at: int, x: int, y: int, places: Places, limits: Limits
) -> tuple[int, int]:
    """The first limit that the fields after the call x/y fail, or -1; and where reading stopped."""
    depth = quality = first = second = _ABSENT
    for place in range(1, max(places) + 1):
        if text[np.uint64(at)] != _COLON:
            break
        start, at = at + 1, _value_end(text, at + 1)
        if place == places[0]:
            depth = _whole(text, start)[0]
        elif place == places[1]:
            quality = _whole(text, start)[0]
        elif place == places[2] and x != y:
            for allele in range(max(x, y) + 1):
                reads, start = _whole(text, start)
                first, second = reads if allele == x else first, reads if allele == y else second
                start += reads == _ABSENT and start < at and text[start] != _COMMA
                if text[start] != _COMMA:
                    break
                start += 1
    if 0 <= depth < limits[0]:
        return 0, at
    if 0 <= quality < limits[1]:
        return 1, at
    least = min(first, second)
    return 2 if least >= 0 and least / max(first + second, 1) < limits[2] else -1, at
