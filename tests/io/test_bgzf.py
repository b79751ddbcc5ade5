import gzip

import numpy as np
import pytest

from fastmh import InputError
from fastmh.io.files import libdeflate
from fastmh.io.files.bgzf import inflate_from
from fastmh.io.files.input import InputFile
from tests.gwas.support import bgzf

RNG = np.random.default_rng(1)
TEXT = RNG.integers(48, 52, 900_000, np.uint8).tobytes() + RNG.bytes(900_000)


@pytest.fixture(autouse=True, params=["libdeflate", "zlib"])
def _library(request, monkeypatch):
    if request.param == "zlib":
        monkeypatch.setattr(libdeflate, "_library", lambda: None)


def inflate(path, packed, *where):
    path.write_bytes(packed)
    return list(inflate_from(InputFile(path), *where))


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 100_000, 1 << 20])
@pytest.mark.parametrize("block_bytes", [700, 65_280])
def test_joined_blocks_end_at_the_stop(tmp_path, size, block_bytes):
    first = bgzf(TEXT[:1_500_000], block_bytes)
    packed = first + bgzf(TEXT[1_500_000:], block_bytes)
    found = inflate(tmp_path / "x.gz", packed, 0, len(first), size)
    assert b"".join(content for _, content in found) == gzip.decompress(packed)
    assert sum(len(content) for offset, content in found if offset < len(first)) == 1_500_000


def test_no_damaged_byte_changes_the_content_unnoticed(tmp_path):
    packed, refused = bgzf(TEXT[:300], 100), 0
    for place in range(18, len(packed)):
        damaged = bytearray(packed)
        damaged[place] ^= 1 << place % 8
        try:
            found = inflate(tmp_path / "x.gz", damaged, 0, len(packed), 1 << 20)
        except InputError:
            refused += 1
        else:  # a date, say
            assert b"".join(content for _, content in found) == TEXT[:300]
    assert refused > 0.8 * len(packed)


def test_a_block_that_claims_the_next_ones_bytes_is_refused(tmp_path):
    first, second = (bgzf(TEXT[start : start + 100])[:-28] for start in (0, 100))
    size = (len(first) + len(second) - 1).to_bytes(2, "little")
    with pytest.raises(InputError, match="the block at byte 0 does not decompress"):
        inflate(tmp_path / "x.gz", first[:16] + size + first[18:] + second, 0)
