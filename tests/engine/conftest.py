import pytest

from fastmh.gwas import source
from fastmh.io.read import columnar


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 70)
    monkeypatch.setattr(source, "_MOST_VARIANTS", 256)
