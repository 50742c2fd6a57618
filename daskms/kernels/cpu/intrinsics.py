"""Machine operations that Numba does not offer, as portable LLVM code. None checks its bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from daskms.kernels.layout import LANES

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)

#: The bytes that `blend_bytes` touches.
STRIDE = 32


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, pointee: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _splat(builder: Any, value: Any, width: int) -> Any:
    lanes = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(lanes, lanes, ir.Constant(ir.VectorType(_I32, width), None))


@intrinsic
def load_word(typing: Any, array: Any, index: Any) -> Any:
    """The eight bytes at `array[index]`, little-endian."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], _I64), align=1)

    return types.uint64(array, types.int64), build


@intrinsic
def store_word(typing: Any, array: Any, index: Any, word: Any) -> Any:
    """Write eight bytes at `array[index]`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], _I64), align=1)

    return types.void(array, types.int64, types.uint64), build


@intrinsic
def find_byte(typing: Any, array: Any, byte: Any, start: Any, end: Any) -> Any:
    """The first place of `byte` in `array[start:end]`, else `end`. Needs `start <= end`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _I8.as_pointer()
        memchr = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(pointer, [pointer, _I32, _I64]), "memchr"
        )
        first = _address(context, builder, array, args[0], args[2], _I8)
        found = builder.call(memchr, [first, args[1], builder.sub(args[3], args[2])])
        distance = builder.sub(builder.ptrtoint(found, _I64), builder.ptrtoint(first, _I64))
        return builder.select(cgutils.is_null(builder, found), args[3], builder.add(args[2], distance))

    return types.int64(array, types.int32, types.int64, types.int64), build


@intrinsic
def blend_bytes(typing: Any, array: Any, index: Any, count: Any, weight: Any) -> Any:
    """Raise `min(count, STRIDE)` bytes from `array[index]` to at least `weight`; 0 clears all STRIDE."""
    vector = ir.VectorType(_I8, STRIDE)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1], vector)
        few = builder.select(builder.icmp_signed("<", args[2], _I64(STRIDE)), args[2], _I64(STRIDE))
        limit, value = (_splat(builder, builder.trunc(number, _I8), STRIDE) for number in (few, args[3]))
        zeros, old = ir.Constant(vector, None), builder.load(address, align=1)
        new = builder.select(builder.icmp_signed("<", ir.Constant(vector, list(range(STRIDE))), limit), value, zeros)
        new = builder.select(builder.icmp_unsigned(">", old, new), old, new)
        builder.store(builder.select(builder.icmp_signed("==", args[3], _I64(0)), zeros, new), address, align=1)

    return types.void(array, types.int64, types.int64, types.int64), build


@intrinsic
def add_lookups(
    typing: Any, sums: Any, ladders: Any, first: Any, sites: Any, offsets: Any, table: Any, bins: Any
) -> Any:
    """The inner loop of the SDP, on vectors of LANES ladders.

    With `shift, last = bins` and `at(m) = table[min(uint32(m) >> shift, last)]`, for each row `r` of
    LANES offsets and each site `s`:

        sums[r // 2, lane] += at(offsets[r, lane] ± ladders[first + s * LANES + lane])

    The sign is + in rows 0 and 2, and - in rows 1 and 3. The table needs three bytes after `last`,
    because the gather loads 32-bit words.
    """
    vector = ir.VectorType(_I32, LANES)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def row(argument: int, index: Any) -> Any:
            return _address(context, builder, signature.args[argument], args[argument], index, vector)

        base = _splat(builder, _address(context, builder, table, args[5], _I64(0), _I8), LANES)
        shift, last = (_splat(builder, builder.trunc(n, _I32), LANES) for n in cgutils.unpack_tuple(builder, args[6]))
        every_lane = ir.Constant(ir.VectorType(ir.IntType(1), LANES), [1] * LANES)
        gather = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(vector, [base.type, _I32, every_lane.type, vector]),
            f"llvm.masked.gather.v{LANES}i32.v{LANES}p0",
        )

        def at(mass: Any) -> Any:
            index = builder.lshr(mass, shift)
            index = builder.select(builder.icmp_unsigned("<", index, last), index, last)
            addresses = builder.gep(base, [index], source_etype=_I8)
            addresses.type = base.type
            words = builder.call(gather, [addresses, _I32(1), every_lane, ir.Constant(vector, None)])
            return builder.and_(words, ir.Constant(vector, [255] * LANES))

        starts = [builder.load(row(4, _I64(r * LANES)), align=4) for r in range(4)]
        outputs = [row(0, _I64(r * LANES)) for r in range(2)]
        totals = [cgutils.alloca_once_value(builder, builder.load(out, align=4)) for out in outputs]
        with cgutils.for_range(builder, args[3]) as site:
            place = builder.add(args[2], builder.mul(site.index, _I64(LANES)))
            prefix = builder.load(row(1, place), align=4)
            for r, total in enumerate(totals):
                rising, falling = builder.add(starts[2 * r], prefix), builder.sub(starts[2 * r + 1], prefix)
                builder.store(builder.add(builder.load(total), builder.add(at(rising), at(falling))), total)
        for out, total in zip(outputs, totals, strict=True):
            builder.store(builder.load(total), out, align=4)

    return types.void(sums, ladders, types.int64, types.int64, offsets, table, bins), build
