"""Compiled code for dosages, which are whole multiples of a fraction of one allele."""
