"""Tests of genes: which variants qualify, and who carries one of them."""
