"""Vectors of tests, and the loops and functions that formulas are written with."""
