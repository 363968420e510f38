"""Parquet's encodings of a column's values. None of them loses a bit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Integers, frozen
from stageflow._jit import kernel, subroutine
from stageflow._store.parquet.thrift import varint, zigzag

PLAIN, RLE, DELTA_BINARY_PACKED, RLE_DICTIONARY = 0, 3, 5, 8

Mask = NDArray[np.bool_]
Indexes = NDArray[np.uint32]
Bytes = NDArray[np.uint8]

_MOST_ENTRIES = 1 << 17  # of a dictionary
_BLOCK, _MINIBLOCKS = 256, 4
_MINIBLOCK = _BLOCK // _MINIBLOCKS


class Encoded(NamedTuple):
    """The values that are present, and the dictionary to which they may refer."""

    encoding: int
    data: bytes | memoryview
    dictionary: bytes = b""
    entries: int = 0


def presence(absent: Mask, nulls: int) -> bytes:
    """The definition levels of an optional column, after their length."""
    if nulls in (0, absent.size):
        levels = varint(absent.size << 1) + bytes([not nulls])
    else:
        bits = np.packbits(~absent, bitorder="little")
        levels = varint(bits.size << 1 | 1) + bits.tobytes()
    return len(levels).to_bytes(4, "little") + levels


def numbers(values: NDArray[Any], absent: Mask, nulls: int) -> Encoded:
    """Stage is quantised, so it and all that follows from it repeat: an index takes little over a byte."""
    bits, most = values.view(f"u{values.itemsize}"), min((values.size - nulls) // 2, _MOST_ENTRIES)
    distinct, indexes = np.empty(most, bits.dtype), np.empty(values.size - nulls, np.uint32)
    order = most.bit_length() + 1
    entries = _enumerate(frozen(bits), absent, np.zeros(1 << order, np.uint32), 64 - order, distinct, indexes)
    if not entries:
        return Encoded(PLAIN, np.ascontiguousarray(bits[~absent] if nulls else bits).data.cast("B"))
    return _with_dictionary(indexes, distinct[:entries].tobytes(), entries)


def texts(codes: NDArray[Any], labels: Sequence[str]) -> Encoded:
    """`codes` are indexes into `labels`."""
    if not codes.size:
        return Encoded(PLAIN, b"")
    dictionary = b"".join(len(text).to_bytes(4, "little") + text for text in map(str.encode, labels))
    return _with_dictionary(codes, dictionary, len(labels))


def _with_dictionary(indexes: NDArray[Any], dictionary: bytes, entries: int) -> Encoded:
    if entries == 1:
        return Encoded(RLE_DICTIONARY, b"\1" + varint(indexes.size << 1) + b"\0", dictionary, entries)
    width, groups = (entries - 1).bit_length(), -(-indexes.size // 8)
    words = np.zeros(groups * width // 4 + 1, np.uint32)
    _pack(indexes.astype(np.uint32, copy=False), width, words)
    data = b"".join([bytes([width]), varint(groups << 1 | 1), words.data.cast("B")[: groups * width]])
    return Encoded(RLE_DICTIONARY, data, dictionary, entries)


def rising(values: Integers) -> Encoded:
    """By their differences, which at a regular interval take almost no room."""
    header = varint(_BLOCK) + varint(_MINIBLOCKS) + varint(values.size) + zigzag(int(values[0]))
    blocks = np.empty((values.size // _BLOCK + 1) * (10 + _MINIBLOCKS + 8 * _BLOCK), np.uint8)
    return Encoded(DELTA_BINARY_PACKED, header + blocks[: _differences(frozen(values), blocks)].tobytes())


@kernel
def _enumerate(
    bits: NDArray[Any], absent: Mask, slots: Indexes, shift: int, distinct: NDArray[Any], indexes: Indexes
) -> int:
    """Index each value by its first appearance. Returns how many are distinct, or 0 if they are too many.

    `slots` is a hash table of each index plus one.
    """
    entries, count = 0, np.uint64(0)
    for i in range(bits.size):
        if absent[i]:
            continue
        slot = (np.uint64(bits[i]) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(shift)
        while slots[slot] and distinct[np.uint32(slots[slot] - 1)] != bits[i]:
            slot = (slot + np.uint64(1)) & np.uint64(slots.size - 1)
        if not slots[slot]:
            if entries == distinct.size:
                return 0
            distinct[entries] = bits[i]
            entries += 1
            slots[slot] = entries
        indexes[count] = slots[slot] - 1
        count += np.uint64(1)
    return entries


@kernel
def _pack(indexes: Indexes, width: int, words: Indexes) -> None:
    """`width` bits each, lowest first."""
    pending, bits, word = np.uint64(0), np.uint64(0), np.uint64(0)
    for i in range(indexes.size):
        pending |= np.uint64(indexes[i]) << bits
        bits += np.uint64(width)
        words[word] = np.uint32(pending)
        word += bits >> np.uint64(5)
        pending >>= bits & np.uint64(32)
        bits &= np.uint64(31)
    words[word] = np.uint32(pending)


@subroutine
def _miniblock(values: Integers, first: int, least: int, out: Bytes, start: int) -> int:
    """Pack the differences less `least`, from the one that ends at `first`. Returns their width in bits."""
    run = values[first - 1 : first + _MINIBLOCK]
    spread, width = 0, 0
    for i in range(run.size - 1):
        spread |= run[i + 1] - run[i] - least
    while spread >> width:
        width += 1
    out[start : start + width * _MINIBLOCK // 8] = 0
    for i in range(run.size - 1 if width else 0):
        excess, at = run[i + 1] - run[i] - least, i * width
        while excess:
            out[start + at // 8] |= (excess << at % 8) & 0xFF
            excess >>= 8 - at % 8
            at += 8 - at % 8
    return width


@kernel
def _differences(values: Integers, out: Bytes) -> int:
    """Each block is its least difference, its miniblocks' widths, and the miniblocks. Returns the length."""
    end = 0
    for first in range(1, values.size, _BLOCK):
        run = values[first - 1 : first + _BLOCK]
        least = run[1] - run[0]
        for i in range(run.size - 1):
            least = min(least, run[i + 1] - run[i])
        number = least << 1  # in zigzag form, as it is not negative
        while number > 0x7F:
            out[end] = number & 0x7F | 0x80
            number, end = number >> 7, end + 1
        out[end] = number
        widths, end = end + 1, end + 1 + _MINIBLOCKS
        for part in range(_MINIBLOCKS):
            width = _miniblock(values, first + part * _MINIBLOCK, least, out, end)
            out[widths + part] = width
            end += width * _MINIBLOCK // 8
    return end
