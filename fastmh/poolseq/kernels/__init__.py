"""Compiled code for sync files."""
