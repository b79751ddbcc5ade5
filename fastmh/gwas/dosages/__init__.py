"""Imputed genotypes: reading their dosages, and testing them or making hard calls of them."""
