"""A vector of 32 numbers for kernels, which LLVM maps to the machine's SIMD registers.

Numba's own vectorizer keeps running sums in memory. These stay in registers. The arithmetic is
plain and unfused, so every machine gets the same bits, except in `multiply_add`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mmcdist._arrays import Array

LANES = 32
# x86's vector instructions, each of which needs all those before it.
_X86_SETS = ("sse", "sse2", "sse3", "ssse3", "sse4.1", "sse4.2", "avx", "avx2", "avx512f")


def _compiles_for(instructions: str) -> bool:
    """Tell whether Numba is sure to compile for one of `_X86_SETS`. LLVM aborts on any other.

    Its target need not be this machine: NUMBA_CPU_NAME and NUMBA_CPU_FEATURES can name a lesser.
    """
    triple, _, listed = cpu_target.target_context.codegen().magic_tuple()
    features = listed.lower().split(",")
    needed = _X86_SETS[: _X86_SETS.index(instructions) + 1]
    is_switched_off = any(f"-{name}" in features for name in needed)
    return triple.startswith("x86_64") and f"+{instructions}" in features and not is_switched_off


# These change only speed.
MANY_REGISTERS = _compiles_for("avx512f")  # sixteen vectors of float32 fit them, and not just four
MULTIPLIES_BYTES = _compiles_for("avx2")  # `pair_products` takes bytes


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Allocate zeros that begin on a cache line, so that no load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    skip = -memory.ctypes.data % 64
    return memory[skip : skip + size].view(dtype).reshape(shape)


class Vector(types.Type):
    """The type of `LANES` numbers of one dtype."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = signature.args[0]
    vector = context.get_value_type(Vector(table.dtype))
    data = context.make_array(table)(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    """Read a row of a contiguous array whose last axis has `LANES` entries."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=1)

    return (Vector(table.dtype)(table, row), generate) if table.layout == "C" else None


@intrinsic
def load_at(_: Any, table: Any, words: Any) -> Any:
    """Do as `load`, from so many 8-byte words on. The processor scales such an index for free."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(table)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], words, types.intp)
        place = builder.gep(builder.bitcast(data, ir.IntType(64).as_pointer()), [offset])
        vector = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(place, vector.as_pointer()), align=1)

    return (Vector(table.dtype)(table, words), generate) if table.layout == "C" else None


@intrinsic
def store(_: Any, table: Any, row: Any, vector: Any) -> Any:
    """Write a row, as `load` reads it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=1)

    return (types.void(table, row, vector), generate) if table.layout == "C" else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Repeat a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        first = builder.insert_element(empty, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))

    return Vector(number)(number), generate


@intrinsic
def lane_of(_: Any, vector: Any, lane: Any) -> Any:
    """Read one lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, types.intp), generate


@intrinsic
def below(_: Any, first: Any, second: Any) -> Any:
    """Give a bit for each lane in which the first is below the second. Integers are unsigned."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_real = isinstance(first.dtype, types.Float)
        compare = builder.fcmp_ordered if is_real else builder.icmp_unsigned
        marks = builder.bitcast(compare("<", *arguments), ir.IntType(LANES))
        return builder.zext(marks, ir.IntType(64))

    return types.int64(first, second), generate


@intrinsic
def one_if_below(_: Any, first: Any, second: Any) -> Any:
    """Give 1.0 in each lane in which the first is below the second, and 0.0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        one, zero = (kind([kind.element(x)] * LANES) for x in (1, 0))
        return builder.select(builder.fcmp_ordered("<", *arguments), one, zero)

    return first(first, second), generate


@intrinsic
def as_single(_: Any, numbers: Any) -> Any:
    """Round integers or float64 to float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convert = builder.fptrunc if isinstance(numbers.dtype, types.Float) else builder.sitofp
        return convert(arguments[0], context.get_value_type(signature.return_type))

    return Vector(types.float32)(numbers), generate


@intrinsic
def as_double(_: Any, integers: Any) -> Any:
    """Convert integers below 2**31 to float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sitofp(arguments[0], context.get_value_type(signature.return_type))

    return Vector(types.float64)(integers), generate


@intrinsic
def gather(_: Any, table: Any, places: Any) -> Any:
    """Read a contiguous vector at the `LANES` places that another one lists."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, indices = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arguments, strict=True)
        )
        vector = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        for lane in map(ir.IntType(32), range(LANES)):
            place = builder.zext(builder.load(builder.gep(indices, [lane])), ir.IntType(64))
            vector = builder.insert_element(
                vector, builder.load(builder.gep(values, [place])), lane
            )
        return vector

    return Vector(table.dtype)(table, places), generate


def _choosing(comparison: str) -> Any:
    def choose(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            is_real = isinstance(first.dtype, types.Float)
            compare = builder.fcmp_ordered if is_real else builder.icmp_signed
            return builder.select(compare(comparison, *arguments), *arguments)

        return first(first, second), generate

    return intrinsic(choose)


greater, lesser = _choosing(">"), _choosing("<")  # of two vectors, lane by lane


@intrinsic
def high_product(_: Any, first: Any, second: Any) -> Any:
    """Give the upper half of the product of two uint32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.VectorType(ir.IntType(64), LANES)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        upper = builder.lshr(product, wide([wide.element(32)] * LANES))
        return builder.trunc(upper, arguments[0].type)

    return first(first, second), generate


@intrinsic
def pair_products(_: Any, first: Any, second: Any) -> Any:
    """Read each int32 as two int16, and add their two products: one instruction on x86.

    An int16 is read as two bytes, of which the first's are unsigned. Their sum must fit.
    """

    def of_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        half = ir.VectorType(ir.IntType(16), LANES // 2)
        as_bytes, whole = ir.VectorType(ir.IntType(8), LANES), ir.VectorType(ir.IntType(32), LANES)
        kind, name = ir.FunctionType(half, [as_bytes] * 2), "llvm.x86.avx2.pmadd.ub.sw"
        function, products = cgutils.get_or_insert_function(builder.module, kind, name), []
        for start in (0, LANES // 2):
            lanes = ir.VectorType(whole.element, LANES // 2)(list(range(start, start + LANES // 2)))
            parts = (builder.shuffle_vector(x, x, lanes) for x in arguments)
            products.append(builder.call(function, [builder.bitcast(x, as_bytes) for x in parts]))
        return builder.shuffle_vector(*products, whole(list(range(LANES))))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves, wide = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
        product = builder.mul(*(builder.sext(builder.bitcast(x, halves), wide) for x in arguments))
        places = (arguments[0].type(list(range(odd, 2 * LANES, 2))) for odd in (0, 1))
        return builder.add(*(builder.shuffle_vector(product, product, p) for p in places))

    return first(first, second), of_bytes if first.dtype == types.int16 else generate


def _llvm_function(name: str, arity: int = 1) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = signature.return_type
        number = getattr(given, "dtype", given)
        suffix = f"v{LANES}" * isinstance(given, Vector)
        suffix += f"{'f' if isinstance(number, types.Float) else 'i'}{number.bitwidth}"
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type] * arity)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
        return builder.call(function, arguments)

    def unary(_: Any, a: Any) -> Any:
        return a(a), generate

    def binary(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), generate

    def ternary(_: Any, a: Any, b: Any, c: Any) -> Any:
        return a(a, a, a), generate

    return intrinsic((unary, binary, ternary)[arity - 1])


clipped_difference = _llvm_function("ssub.sat", 2)
absolute = _llvm_function("fabs")
root = _llvm_function("sqrt")
multiply_add = _llvm_function("fmuladd", 3)  # a * b + c, rounded once or twice as is faster
count_bits = _llvm_function("ctpop")  # of one int64


def _define(operation: Any, integer: Callable[..., Any], real: Any = None) -> None:
    @type_callable(operation)
    def _typing(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and a == b else None

    @lower_builtin(operation, Vector, Vector)
    def _lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_real = isinstance(signature.return_type.dtype, types.Float)
        return (real if is_real else integer)(builder, *arguments)


_define(operator.add, ir.IRBuilder.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.udiv, ir.IRBuilder.fdiv)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.lshift, ir.IRBuilder.shl)
_define(operator.rshift, ir.IRBuilder.lshr)
# A comparison of integers gives -1 where it holds, and 0 elsewhere.
_define(operator.gt, lambda builder, a, b: builder.sext(builder.icmp_signed(">", a, b), a.type))
