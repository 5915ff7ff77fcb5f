"""The innermost loops, written as LLVM instructions so that their sums stay in registers.

Those that run down a patch are emitted once for every height, and pick theirs at run time.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import cgutils, types

from napari_nlridge.core.engine.fused.simd import (
    W,
    emit_fma,
    emit_load,
    emit_splat,
    emit_store,
    floats,
    instruction,
)
from napari_nlridge.core.engine.search import LARGEST_PATCH

SHIFTS = 4
"""Vertical shifts compared at once. They share their loads, which straddle cache lines."""

_F, _I = floats, types.intp


def _each_height(builder: Any, height: Any) -> Iterator[int]:
    done = builder.append_basic_block()
    switch = builder.switch(height, done)
    for value in range(1, LARGEST_PATCH + 1):
        case = builder.append_basic_block()
        switch.add_case(value, case)
        builder.position_at_end(case)
        yield value
        builder.branch(done)
    builder.position_at_end(done)


def _times(builder: Any, stride: Any, count: int, plus: Any = 0) -> Any:
    """stride * count + plus."""
    offset = stride.type(plus) if isinstance(plus, int) else plus
    return builder.add(builder.mul(stride, stride.type(count)), offset)


def _broadcast(builder: Any, base: Any, offset: Any) -> Any:
    return emit_splat(builder, builder.load(builder.gep(base, [offset])))


def _zeros(builder: Any, like: Any, count: int) -> list[Any]:
    """Accumulators for vectors of what `like` points to."""
    zero = emit_splat(builder, like.type.pointee(0))
    return [cgutils.alloca_once_value(builder, zero) for _ in range(count)]


def _accumulate(builder: Any, total: Any, a: Any, b: Any) -> None:
    builder.store(emit_fma(builder, a, b, builder.load(total)), total)


def product_block(rows: int, vectors: int) -> Callable[..., None]:
    """`rows` x `vectors` of a matrix product, with the arguments of `algebra.multiply`."""

    @instruction(types.void, _F, _F, _I, _I, _F, _I, _I, types.boolean)
    def block(builder: Any, *arguments: Any) -> None:
        c, a, a_row, a_step, b, row, depth, subtract = arguments
        sums = [_zeros(builder, c, vectors) for _ in range(rows)]
        with cgutils.for_range(builder, depth) as loop:
            b_line = builder.gep(b, [builder.mul(loop.index, row)])
            a_line = builder.gep(a, [builder.mul(loop.index, a_step)])
            right = [emit_load(builder, b_line, row.type(v * W)) for v in range(vectors)]
            for i in range(rows):
                left = _broadcast(builder, a_line, _times(builder, a_row, i))
                for v in range(vectors):
                    _accumulate(builder, sums[i][v], left, right[v])
        with builder.if_else(subtract) as branches:
            for branch, subtracting in zip(branches, (True, False), strict=True):
                with branch:
                    for i, v in itertools.product(range(rows), range(vectors)):
                        offset, value = _times(builder, row, i, v * W), builder.load(sums[i][v])
                        if subtracting:
                            value = builder.fsub(emit_load(builder, c, offset), value)
                        emit_store(builder, c, offset, value)

    return block


@instruction(types.void, _F, _F, _F, _F, _I, _I, _I, _I)
def column_sums(builder: Any, *arguments: Any) -> None:
    """out[x, s] = before[x, s] + the sum down a patch's column of (there[+s lines] - here)².

    Each pixel of `here` meets W adjacent pixels of `there`. `before` advances by `advance` a
    column, so one entry of zeros can stand for all.
    """
    out, before, here, there, advance, line, height, columns = arguments
    for lines in _each_height(builder, height):
        with cgutils.for_range(builder, columns) as loop:
            x = loop.index
            start = builder.gep(before, [builder.mul(x, advance)])
            sums = [emit_load(builder, start, x.type(s * W)) for s in range(SHIFTS)]
            offsets = [_times(builder, line, i, x) for i in range(lines + SHIFTS - 1)]
            others = [emit_load(builder, there, offset) for offset in offsets[: SHIFTS - 1]]
            for i in range(lines):
                others.append(emit_load(builder, there, offsets[i + SHIFTS - 1]))
                pixel = _broadcast(builder, here, offsets[i])
                for s in range(SHIFTS):
                    difference = builder.fsub(others[i + s], pixel)
                    sums[s] = emit_fma(builder, difference, difference, sums[s])
            for s in range(SHIFTS):
                emit_store(builder, out, _times(builder, x, SHIFTS * W, s * W), sums[s])


@instruction(types.void, _F, _F, _I, _I, _I, _F, _F, _I, _I)
def separable(builder: Any, *arguments: Any) -> None:
    """Transform a patch along its lines, then down its columns, into `size` floats of `out`.

    The result's lines lie a power of two apart, and `period` is that or W, whichever is more.
    along[x, f] and down[f // W, y, f % W] are what column x and line y give to float f.
    """
    out, source, line, height, width, along, down, period, size = arguments
    for lines in _each_height(builder, height):
        with cgutils.for_range_slice(builder, size.type(0), period, size.type(W)) as (first, _):
            sums = _zeros(builder, out, lines)
            with cgutils.for_range(builder, width) as loop:
                column = builder.gep(source, [loop.index])
                taps = emit_load(
                    builder, along, builder.add(builder.mul(loop.index, period), first)
                )
                for y in range(lines):
                    pixel = _broadcast(builder, column, _times(builder, line, y))
                    _accumulate(builder, sums[y], pixel, taps)
            with cgutils.for_range_slice(builder, first, size, period) as (f, _):
                taps = builder.gep(down, [_times(builder, f, lines)])
                [value] = _zeros(builder, out, 1)
                for y in range(lines):
                    tap = emit_load(builder, taps, f.type(y * W))
                    _accumulate(builder, value, builder.load(sums[y]), tap)
                emit_store(builder, out, f, builder.load(value))
