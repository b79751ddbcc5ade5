"""Replicated pools of sequenced individuals, read from sync files."""
