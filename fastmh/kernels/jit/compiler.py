"""From a Python function to object code, through numba. Imported only to compile."""

import contextlib
import functools
import importlib
from collections.abc import Callable, Hashable, Iterator
from itertools import count
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

from fastmh.errors import FastMHError
from fastmh.kernels.jit import machine, pending

# x/0 gives inf or NaN, and there is no reference counting, hence no call into numba's runtime.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_SCALARS = {"int": types.int64, "float": types.float64, "bool": types.boolean}
_DEFAULT_SETTINGS = {
    "DISABLE_JIT": 0,
    "OPT": config._OptLevel(3),
    "LOOP_VECTORIZE": 1,
    "SLP_VECTORIZE": 0,
    "BOUNDSCHECK": None,
    "DEBUGINFO_DEFAULT": 0,
}


def compile_to_object(function: Callable[..., Any], signature: Hashable) -> bytes:
    module = optimized_module(function, signature)
    imports = [
        declared.name
        for declared in (*module.functions, *module.global_variables)
        if declared.is_declaration and not declared.name.startswith("llvm.")
    ]
    if runtime := [name for name in imports if name.startswith(("numba", "NRT", "Py", "_Py"))]:
        raise RuntimeError(
            f"{function.__qualname__} can raise or needs numba's runtime ({', '.join(runtime)})"
        )
    return machine.bundle(imports, machine.target_machine().emit_object(module))


@contextlib.contextmanager
def _default_settings() -> Iterator[None]:
    """Stored code outlives the run, so it ignores settings meant for the user's own functions."""
    with global_compiler_lock:
        config.reload_config()  # or numba would do so later, over these
        theirs = {name: getattr(config, name) for name in _DEFAULT_SETTINGS}
        vars(config).update(_DEFAULT_SETTINGS)
        try:
            yield
        finally:
            vars(config).update(theirs)


@_default_settings()
def optimized_module(function: Callable[..., Any], signature: Hashable) -> Any:
    """LLVM code that exports only the entry point, which takes the block of argument words."""
    _register_pending()
    argument_types = _numba_type(signature)
    body = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(
        function
    )
    unpack = _unpacker(argument_types)

    def entry(words: Any) -> Any:
        return _as_status(body(*unpack(words)))

    compiled = numba.cfunc(types.int64(types.CPointer(types.int64)), **_OPTIONS)(entry)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for defined in (*module.functions, *module.global_variables):
        if defined.name == compiled.native_name:
            defined.name = machine.ENTRY_SYMBOL
        elif not defined.is_declaration and not defined.name.startswith("llvm."):
            defined.linkage = "internal"
    _drop_dead_code(module)
    return module


@functools.cache
def dispatcher_for(function: Callable[..., Any]) -> Any:
    if config.DISABLE_JIT:
        raise FastMHError("NUMBA_BOUNDSCHECK needs compiled code. Unset it or NUMBA_DISABLE_JIT.")
    _register_pending()
    return numba.njit(nogil=True, **_OPTIONS)(function)


def register_operation(operation: Any, define: Callable[..., Any], *lowered_for: Any) -> None:
    """Type and lower `operation` by `define(*types)`, which gives (type, generator) or None."""

    def generic(_: Any, args: Any, keywords: Any) -> Any:
        args = [types.unliteral(arg) for arg in args]
        definition = None if keywords else define(*args)
        return definition and definition[0](*args)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return define(*signature.args)[1](context, builder, *args)

    infer_global(operation)(type("Template", (AbstractTemplate,), {"generic": generic}))
    for argument_types in lowered_for or [(types.VarArg(types.Any),)]:
        lower_builtin(operation, *argument_types)(lower)


def _register_pending() -> None:
    while pending.primitives:
        declaration = pending.primitives.pop()
        twin = importlib.import_module(f"{declaration.__module__}_ir")
        register_operation(declaration, getattr(twin, declaration.__name__))
    while pending.helpers:
        function, forced = pending.helpers.pop()
        register_jitable(forceinline=forced, no_cfunc_wrapper=True, **_OPTIONS)(function)


def _drop_dead_code(module: Any) -> None:
    builder = llvm.create_pass_builder(
        machine.target_machine(), llvm.create_pipeline_tuning_options()
    )
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(module, builder)


def _numba_type(signature: Any) -> Any:
    if isinstance(signature, tuple):
        return types.Tuple([_numba_type(item) for item in signature])
    if signature in _SCALARS:
        return _SCALARS[signature]
    return types.Array(numba.from_dtype(np.dtype(signature[0])), int(signature[1:]), "C")


def _unpacker(argument_types: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        words = (builder.load(builder.gep(args[0], [ir.IntType(64)(i)])) for i in count())
        return _from_words(context, builder, argument_types, words)

    return intrinsic(lambda _, words: (argument_types(words), generate))


def _from_words(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        items = [_from_words(context, builder, item, words) for item in kind]
        return context.make_tuple(builder, kind, items)
    if kind == types.float64:
        return builder.bitcast(next(words), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, next(words), types.int64, kind)
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(kind.ndim)]
    strides = [ir.IntType(64)(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def _as_status(result: int | None) -> int:
    raise NotImplementedError("compiled code only")


def _define_status(result: Any) -> Any:
    def generate(context: Any, builder: Any, value: Any) -> Any:
        if result == types.none:
            return ir.IntType(64)(0)
        return context.cast(builder, value, result, types.int64)

    return types.int64, generate


register_operation(_as_status, _define_status)
