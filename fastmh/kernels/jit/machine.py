"""The CPU that kernels are compiled for, and the linking of their code into this process."""

import ctypes
import functools
import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from fastmh.errors import FastMHError

Entry = Callable[[bytes], int]
ENTRY_SYMBOL = "fastmh_entry"

# A CFUNCTYPE call releases the GIL.
_ENTRY_TYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)
_engines: list[Any] = []  # each owns the memory of one kernel


def describe() -> str:
    """Everything outside the sources that stored code depends on."""
    # numba reads these two for good at its first use, which may come before the compiler's.
    fixed = [os.environ.get(name, "") for name in ("NUMBA_OPT", "NUMBA_ENABLE_AVX")]
    versions = [_numba_version(), llvmlite.__version__]
    return " ".join([*versions, llvm.get_process_triple(), *_cpu(), *fixed])


def _numba_version() -> str:
    """The file that holds it, since importing numba or its metadata would slow every start."""
    spec = importlib.util.find_spec("numba")
    try:
        return Path(str(spec and spec.origin)).with_name("_version.py").read_text("utf-8")
    except OSError:  # a zipped install
        return str(importlib.import_module("numba").__version__)


def has_feature(name: str) -> bool:
    return f"+{name}" in _cpu()[1].split(",")


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def bundle(imports: list[str], object_code: bytes) -> bytes:
    """Object code with the names of the C functions that it calls, as `link` takes it."""
    return " ".join(imports).encode() + b"\n" + object_code


def link(code: bytes) -> Entry:
    imports, _, object_code = code.partition(b"\n")
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    _require_symbols(imports.decode().split())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
    engine.finalize_object()
    _engines.append(engine)
    return _ENTRY_TYPE(engine.get_function_address(ENTRY_SYMBOL))


def _require_symbols(names: list[str]) -> None:
    """LLVM ends the process on a symbol that it cannot find, so look first."""
    if all(map(llvm.address_of_symbol, names)):
        return
    # Where the C library is not visible to LLVM, numba supplies its functions.
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()
    if missing := [name for name in names if not llvm.address_of_symbol(name)]:
        raise FastMHError(f"this platform lacks the C functions {', '.join(missing)}")


@functools.cache
def _cpu() -> tuple[str, str]:
    """The host CPU, unless numba's variables name another."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # not every platform reports them
            features = ""
    return name or llvm.get_host_cpu_name(), features
