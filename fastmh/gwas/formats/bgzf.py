from fastmh.io.bgzf import is_bgzf, require_end_mark

__all__ = ["is_bgzf", "require_end_mark"]
