"""The innermost loops, written as LLVM instructions so that their sums stay in registers.

Some are emitted once for every size, and pick theirs at run time.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from llvmlite import ir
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
from napari_nlridge.core.engine.search import LARGEST_PATCH, PIECE

SHIFTS = 4
"""Vertical shifts compared at once. They share their loads, which straddle cache lines."""

HAAR_ROWS = 8

_EDGES = range(1, LARGEST_PATCH + 1)
_F, _I = floats, types.intp


def each_case(builder: Any, choice: Any, values: Iterable[int]) -> Iterator[int]:
    """Emit the body of a loop over this once for each value. Any other choice does nothing."""
    done = builder.append_basic_block()
    switch = builder.switch(choice, done)
    for value in values:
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


def _opaque(builder: Any, address: Any) -> Any:
    """The same pointer. LLVM would otherwise keep one for each line, and run out of registers."""
    kind = ir.FunctionType(address.type, [address.type])
    return builder.asm(kind, "", "=r,0", [address], side_effect=False)


@instruction(types.void, _F, _F, _F, _F, _I, _I, _I, _I)
def column_sums(builder: Any, *arguments: Any) -> None:
    """out[x, s] = before[x, s] + the sum down a patch's column of (there[+s lines] - here)².

    Each pixel of `here` meets W adjacent pixels of `there`. `before` advances by `advance` a
    column, so one entry of zeros can stand for all.
    """
    out, before, here, there, advance, line, height, columns = arguments

    def lines_from(top: Any) -> Iterator[Any]:
        while True:
            yield (top := _opaque(builder, top))
            top = builder.gep(top, [line])

    for lines in each_case(builder, height, _EDGES):
        with cgutils.for_range(builder, columns) as loop:
            x = loop.index
            start = builder.gep(before, [builder.mul(x, advance)])
            sums = [emit_load(builder, start, s * W) for s in range(SHIFTS)]
            own, other = (lines_from(builder.gep(top, [x])) for top in (here, there))
            others = [emit_load(builder, next(other), 0) for _ in range(SHIFTS - 1)]
            for i in range(lines):
                others.append(emit_load(builder, next(other), 0))
                pixel = _broadcast(builder, next(own), x.type(0))
                for s in range(SHIFTS):
                    difference = builder.fsub(others[i + s], pixel)
                    sums[s] = emit_fma(builder, difference, difference, sums[s])
            for s in range(SHIFTS):
                emit_store(builder, out, _times(builder, x, SHIFTS * W, s * W), sums[s])


def spectrum_layout(edge: int) -> tuple[int, int]:
    """How far apart the lines of a patch's spectrum lie, and its floats in all."""
    pitch = 1 << (edge - 1).bit_length()
    return pitch, -(-edge * pitch // W) * W


@instruction(types.void, _F, _F, types.CPointer(types.intp), _I, _I, _I, _I, _F, _F)
def separable(builder: Any, *arguments: Any) -> None:
    """Transform `count` patches of up to `edge` pixels a side, along lines and then down columns.

    They start at `corners` in `source`, and follow each other in `out`, as `spectrum_layout` says.
    along[x, f] and down[y, f] are what column x and line y give to float f of a spectrum. `along`
    ends where it would repeat.
    """
    out, source, corners, count, line, height, edge, along, down = arguments
    # One loop for both directions would need more than 16 registers.
    lines = cgutils.alloca_once(builder, out.type.pointee, LARGEST_PATCH * W)
    lines.align = 64
    for width in each_case(builder, edge, _EDGES):
        pitch, size = spectrum_layout(width)
        period = max(pitch, W)
        for first in range(0, width, W):
            places = range(first, size, period)
            with cgutils.for_range(builder, count) as patch:
                corner = builder.gep(source, [builder.load(builder.gep(corners, [patch.index]))])
                taps = [emit_load(builder, along, x * period + first) for x in range(width)]
                with cgutils.for_range(builder, height) as y:
                    row = _opaque(builder, builder.gep(corner, [builder.mul(y.index, line)]))
                    pixels = (_broadcast(builder, row, line.type(x)) for x in range(width))
                    value = _dot(builder, pixels, taps)
                    emit_store(builder, lines, _times(builder, y.index, W), value)
                sums = _zeros(builder, out, len(places))
                with cgutils.for_range(builder, height) as y:
                    own = _opaque(builder, builder.gep(down, [_times(builder, y.index, size)]))
                    value = emit_load(builder, lines, _times(builder, y.index, W))
                    for total, f in zip(sums, places, strict=True):
                        _accumulate(builder, total, value, emit_load(builder, own, f))
                result = builder.gep(out, [_times(builder, patch.index, size)])
                for total, f in zip(sums, places, strict=True):
                    emit_store(builder, result, f, builder.load(total))


def _dot(builder: Any, values: Iterable[Any], taps: list[Any]) -> Any:
    """In two chains, for each multiply-add waits for the last."""
    chains: list[Any] = []
    for i, (value, tap) in enumerate(zip(values, taps, strict=True)):
        if i < 2:
            chains.append(builder.fmul(value, tap))
        else:
            chains[i % 2] = emit_fma(builder, value, tap, chains[i % 2])
    return functools.reduce(builder.fadd, chains)


def haar_block(inverse: bool) -> Callable[..., None]:
    """The Haar transform in place down `count` rows, `stride` apart, of `length` floats.

    `count` is a power of two up to `HAAR_ROWS`. The mean ends up in the first row.
    """

    @instruction(types.void, _F, _I, _I, _I)
    def block(builder: Any, base: Any, count: Any, stride: Any, length: Any) -> None:
        for k in each_case(builder, count, (1 << n for n in range(1, HAAR_ROWS.bit_length()))):
            gaps = [1 << level for level in range(k.bit_length() - 1)]
            scales = [(2 * (i & -i) or k) ** -0.5 for i in range(k)]
            factors = [emit_splat(builder, base.type.pointee(scale)) for scale in scales]
            with cgutils.for_range_slice(builder, length.type(0), length, length.type(W)) as (j, _):
                places = [_times(builder, stride, i, j) for i in range(k)]
                rows = [emit_load(builder, base, place) for place in places]
                if inverse:
                    rows = list(map(builder.fmul, rows, factors))
                for gap in reversed(gaps) if inverse else gaps:
                    for i in range(0, k, 2 * gap):
                        a, b = rows[i], rows[i + gap]
                        rows[i], rows[i + gap] = builder.fadd(a, b), builder.fsub(a, b)
                if not inverse:
                    rows = list(map(builder.fmul, rows, factors))
                for place, row in zip(places, rows, strict=True):
                    emit_store(builder, base, place, row)

    return block


@instruction(types.void, _F, _I, _F, _I, types.float32, _F, types.CPointer(types.intp), _I, _I)
def scatter(builder: Any, *arguments: Any) -> None:
    """Add a weighted patch, whose lines lie `pitch` apart, to `image` at `corner` + `lines`.

    Whole, aligned pieces are added, for the processor stalls on a load that overlaps only part of
    a recent store, and similar patches overlap. `mask` is `PIECE` zeros, `width` ones, and zeros.
    """
    image, corner, patch, pitch, weight, mask, lines, count, width = arguments
    back = builder.neg(builder.and_(corner, corner.type(PIECE - 1)))
    image = builder.gep(image, [builder.add(corner, back)])
    patch, mask = builder.gep(patch, [back]), builder.gep(mask, [back])
    pieces = builder.udiv(builder.add(width, width.type(2 * PIECE - 2)), width.type(PIECE))
    for n in each_case(builder, pieces, range(1, LARGEST_PATCH // PIECE + 2)):
        factor, starts = emit_splat(builder, weight, PIECE), range(0, n * PIECE, PIECE)
        scales = [builder.fmul(factor, emit_load(builder, mask, PIECE + x, PIECE)) for x in starts]
        with cgutils.for_range(builder, count) as loop:
            to = builder.gep(image, [builder.load(builder.gep(lines, [loop.index]))])
            to, row = _opaque(builder, to), builder.gep(patch, [builder.mul(loop.index, pitch)])
            for x, scale in zip(starts, scales, strict=True):
                values, before = (emit_load(builder, base, x, PIECE) for base in (row, to))
                emit_store(builder, to, x, emit_fma(builder, scale, values, before))
