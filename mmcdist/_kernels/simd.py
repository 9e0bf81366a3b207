"""A vector of 32 numbers for kernels, which LLVM maps to the machine's SIMD registers.

Numba's own vectorizer keeps running sums in memory. These stay in registers. The arithmetic is
plain and unfused, so every machine gets the same bits.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mmcdist._arrays import Array

LANES = 32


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


def _llvm_function(name: str, arity: int = 1) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type] * arity)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    def unary(_: Any, a: Any) -> Any:
        return a(a), generate

    def binary(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), generate

    return intrinsic(unary if arity == 1 else binary)


larger = _llvm_function(f"llvm.smax.v{LANES}i16", 2)
clipped_difference = _llvm_function(f"llvm.ssub.sat.v{LANES}i16", 2)
absolute = _llvm_function(f"llvm.fabs.v{LANES}f64")
root = _llvm_function(f"llvm.sqrt.v{LANES}f64")
count_bits = _llvm_function("llvm.ctpop.i64")  # of one int64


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
_define(operator.and_, ir.IRBuilder.and_)
# A comparison of integers gives -1 where it holds, and 0 elsewhere.
_define(operator.gt, lambda builder, a, b: builder.sext(builder.icmp_signed(">", a, b), a.type))
