"""Every kernel's LLVM code in one module, behind entries that all have the same signature.

An entry reads its kernel's arguments from 64-bit words, depth first: a number is one word, a
complex number two, and an array its address and then its shape. It writes the result likewise,
and returns null, or Numba's record of the exception.

This leans on Numba's internals, so the `wheel` extra pins its version. Loops stay as Numba
vectorised them for the builder's processor; LLVM splits vectors that are too wide for a target.
"""

import importlib
import itertools
import re
import sys
from pathlib import Path
from typing import NamedTuple

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils

from asbc_stream.codec.jit import on_first_use
from asbc_stream.codec.jit.prebuilt import PACKAGE, kernel_name

TABLE = "entries"
WORD = ir.IntType(64)
ENTRY = ir.FunctionType(cgutils.voidptr_t, [WORD.as_pointer(), WORD.as_pointer()])
# Each kind of result: its letter in module.c, and the type that it is widened to.
RESULTS = {
    types.Boolean: ("b", types.int64),
    types.Integer: ("i", types.int64),
    types.Float: ("f", types.float64),
    types.Complex: ("c", types.complex128),
}


class Code(NamedTuple):
    """`results` has each kernel's name, in the table's order, and the form of what it returns."""

    bitcode: bytes
    results: dict[str, str]


def find_kernels() -> list:
    """Import every module that could hold one, which compiles it unless Numba has it on disk."""
    for file in sorted(PACKAGE.rglob("*.py")):
        if re.search(r"^(from|import) .*\bjit\b", file.read_text("utf-8"), re.M):
            parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
            importlib.import_module(".".join(parts).removesuffix(".__init__"))
    return list(on_first_use.KERNELS)


def loaded_sources() -> list[str]:
    """Every file of the package that the kernels could have taken a routine or a constant from."""
    modules = [m for name, m in sys.modules.items() if name.partition(".")[0] == PACKAGE.name]
    files = {Path(module.__file__) for module in modules}
    tables = {table for file in files for table in file.parent.glob("*.npy")}
    return sorted(file.relative_to(PACKAGE).as_posix() for file in files | tables)


def link(kernels: list) -> Code:
    compiled = {kernel_name(k.py_func): k.overloads[k.signatures[0]] for k in kernels}
    if len(compiled) < len(kernels):
        raise ValueError("two kernels have the same name")
    entries = kernels[0].targetctx.create_module("kernels")
    functions, forms = zip(*(_entry(entries, each) for each in compiled.values()), strict=True)
    table = ir.Constant.literal_array(functions)
    ir.GlobalVariable(entries, table.type, TABLE).initializer = table

    module = llvm.parse_assembly(str(entries))
    for each in compiled.values():
        if each.library.has_dynamic_globals:
            raise ValueError(f"{each.fndesc.qualname} reads a large global array: pass it instead")
        module.link_in(each.library._get_module_for_linking(), preserve=True)
    _keep_only_the_table(module)
    module.verify()
    return Code(module.as_bitcode(), dict(zip(compiled, forms, strict=True)))


def _entry(module, compiled):
    context, signature = compiled.target_context, compiled.signature
    entry = ir.Function(module, ENTRY, module.get_unique_name("entry"))
    builder = ir.IRBuilder(entry.append_basic_block())
    given, returned = (_words(builder, pointer) for pointer in entry.args)
    status, result = context.call_conv.call_function(
        builder,
        context.declare_function(module, compiled.fndesc),
        signature.return_type,
        signature.args,
        [_read(context, builder, kind, given) for kind in signature.args],
    )
    with builder.if_then(status.is_error, likely=False):
        builder.ret(builder.bitcast(status.excinfoptr, ENTRY.return_type))
    form = _write(context, builder, signature.return_type, result, returned)
    builder.ret(ENTRY.return_type(None))
    return entry, form


def _words(builder, pointer):
    """A function that gives the address of the next word, as a pointer to the given type."""
    places = itertools.count()
    return lambda kind: builder.bitcast(
        builder.gep(pointer, [WORD(next(places))]), kind.as_pointer()
    )


def _read(context, builder, kind, word):
    if isinstance(kind, types.BaseTuple):
        fields = [_read(context, builder, field, word) for field in kind]
        return context.make_tuple(builder, kind, fields)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        data = builder.load(word(array.data.type))
        shape = [builder.load(word(WORD)) for _ in range(kind.ndim)]
        size = WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        strides = [*itertools.accumulate(shape[:0:-1], builder.mul, initial=size)][::-1]
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()
    if isinstance(kind, types.Complex):
        parts = [builder.load(word(ir.DoubleType())) for _ in "ri"]
        return cgutils.make_anonymous_struct(builder, parts, context.get_value_type(kind))
    if isinstance(kind, types.Boolean):
        return builder.trunc(builder.load(word(WORD)), ir.IntType(1))
    return builder.load(word(context.get_value_type(kind)))


def _write(context, builder, kind, value, word):
    if kind == types.none:
        return "n"
    if isinstance(kind, types.Tuple | types.UniTuple):
        fields = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return "(" + "".join(_write(context, builder, *field, word) for field in fields) + ")"
    for family, (letter, wide) in RESULTS.items():
        if isinstance(kind, family):
            value = context.cast(builder, value, kind, wide)
            for part in cgutils.unpack_tuple(builder, value, 2) if letter == "c" else [value]:
                builder.store(part, word(part.type))
            return "u" if kind == types.uint64 else letter
    raise ValueError(f"a kernel cannot return {kind}")


def _keep_only_the_table(module):
    """Numba's own wrappers go, and with them its need for its runtime."""
    for value in [*module.functions, *module.global_variables]:
        if not value.is_declaration and value.name != TABLE:
            value.linkage = "internal"
        elif re.match("numba_|NRT_|_?Py", value.name):
            value.visibility = "hidden"  # so linking fails, unless module.c has it
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_constant_merge_pass()
    machine = llvm.Target.from_default_triple().create_target_machine()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
