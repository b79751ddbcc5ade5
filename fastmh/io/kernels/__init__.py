"""Compiled code that splits delimited text."""
