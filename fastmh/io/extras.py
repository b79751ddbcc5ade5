"""Optional dependencies."""

import importlib
from types import ModuleType

from fastmh.errors import InputError


def require_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module}. Install it with: pip install {module} "
            f"(it is in fastmh's extra '{extra}')."
        ) from None
