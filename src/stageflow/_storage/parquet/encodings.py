"""Parquet's encodings of a column's values. None of them loses a bit."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Integers, frozen
from stageflow._distinct import NO_ROWS, Indexes, indexed
from stageflow._jit import kernel, subroutine
from stageflow._storage.parquet.specification import Encoding
from stageflow._storage.parquet.thrift import varint, zigzag

Bytes = NDArray[np.uint8]

_MOST_ENTRIES = 1 << 17  # of a dictionary
_FEW_NULLS = 32
_ONE_NULL = b"\2\0"  # as a run of definition levels
_BLOCK, _MINIBLOCKS = 256, 4
_MINIBLOCK = _BLOCK // _MINIBLOCKS


class Index(NamedTuple):
    """Which entry of a dictionary each row has."""

    entries: Indexes  # for the rows that are present
    first_rows: Integers  # of each entry
    absent_rows: Integers


class Encoded(NamedTuple):
    """A data page before it is compressed, and the dictionary to which it may refer."""

    encoding: Encoding
    data: bytes
    nulls: int = 0
    dictionary: bytes = b""
    entries: int = 0
    by_row: Index | None = None


def numbers(values: NDArray[Any], optional: bool) -> Encoded:
    """Stage is quantised, so it and all that follows from it repeat: an index takes little over a byte."""
    absent_rows = np.isnan(values).nonzero()[0] if optional else NO_ROWS
    levels, nulls = _presence(values.size, absent_rows) if optional else b"", absent_rows.size
    bits = values.view(f"u{values.itemsize}")
    indexes, first_rows = indexed(values, min((values.size - nulls) // 2, _MOST_ENTRIES), absent_rows)
    if not first_rows.size:
        return Encoded(Encoding.PLAIN, b"".join([levels, *_present(bits, absent_rows)]), nulls)
    data, index = _packed(levels, indexes, first_rows.size), Index(indexes, first_rows, absent_rows)
    dictionary = bits[first_rows].tobytes()
    return Encoded(
        Encoding.RLE_DICTIONARY, data, nulls, dictionary, first_rows.size, index if optional else None
    )


def following(values: NDArray[Any], leader: Encoded) -> Encoded | None:
    """These values encoded with another column's data page, or None if they do not go one for one with it.

    The `leader` is the file's first column with a dictionary, which for flows is the stage. Under one
    control, each stage always has the same discharge and uncertainty, so those columns need only a dictionary
    of their own. Every row is checked.
    """
    assert leader.by_row
    indexes, first_rows, absent_rows = leader.by_row
    bits, firsts = values.view(f"u{values.itemsize}"), values[first_rows]
    dictionary = firsts.view(bits.dtype)
    if not _follows(frozen(bits), absent_rows, indexes, dictionary):
        return None
    if math.isnan(sum(present := firsts.tolist())) or not np.isnan(values[absent_rows]).all():
        return None
    distinct = len(set(present))
    if distinct < 0.99 * dictionary.size or (distinct - 1).bit_length() < (dictionary.size - 1).bit_length():
        return None  # its own dictionary is smaller
    return leader._replace(dictionary=dictionary.tobytes())


def texts(codes: NDArray[Any], labels: Sequence[str]) -> Encoded:
    """`codes` are indexes into `labels`, and negative for null."""
    absent_rows = (codes < 0).nonzero()[0]
    if absent_rows.size == codes.size:
        return uniform(codes.size, None)
    present = np.delete(codes, absent_rows).astype(np.uint32)
    data = _packed(_presence(codes.size, absent_rows), present, len(labels))
    return Encoded(Encoding.RLE_DICTIONARY, data, absent_rows.size, _text_dictionary(labels), len(labels))


def uniform(rows: int, label: str | None) -> Encoded:
    """A required column of one text, or an optional one of nothing but nulls."""
    if label is None:
        return Encoded(Encoding.PLAIN, _with_length(_run(rows, 0)), rows)
    return Encoded(Encoding.RLE_DICTIONARY, b"\1" + _run(rows, 0), 0, _text_dictionary([label]), 1)


def rising(values: Integers) -> Encoded:
    """By their differences, which at a regular interval take almost no room."""
    header = varint(_BLOCK) + varint(_MINIBLOCKS) + varint(values.size) + zigzag(int(values[0]))
    blocks = np.empty((values.size // _BLOCK + 1) * (10 + _MINIBLOCKS + 8 * _BLOCK), np.uint8)
    length = _differences(frozen(values), blocks)
    return Encoded(Encoding.DELTA_BINARY_PACKED, header + blocks[:length].tobytes())


def bounds(values: NDArray[Any], found: Encoded, rises: bool) -> tuple[bytes, bytes]:
    """The least and greatest of values that are not all null. The format wants zero signed outwards."""
    if rises:
        return values[0].tobytes(), values[-1].tobytes()
    distinct = np.frombuffer(found.dictionary, values.dtype) if found.entries else values
    least, greatest = np.fmin.reduce(distinct), np.fmax.reduce(distinct)
    if values.dtype.kind == "f":
        least, greatest = least or values.dtype.type(-0.0), greatest or values.dtype.type(0.0)
    return least.tobytes(), greatest.tobytes()


def _text_dictionary(labels: Sequence[str]) -> bytes:
    return b"".join(_with_length(label.encode()) for label in labels)


def _with_length(content: bytes) -> bytes:
    return len(content).to_bytes(4, "little") + content


def _run(length: int, value: int) -> bytes:
    return varint(length << 1) + bytes([value]) if length else b""


def _presence(rows: int, absent_rows: Integers) -> bytes:
    """The definition levels of an optional column: as runs if it has few nulls, and else as bits."""
    if absent_rows.size == rows:
        return _with_length(_run(rows, 0))
    if absent_rows.size > _FEW_NULLS:
        present = np.ones(rows, np.bool_)
        present[absent_rows] = False
        bits = np.packbits(present, bitorder="little")
        return _with_length(varint(bits.size << 1 | 1) + bits.tobytes())
    runs, start = [], 0
    for row in absent_rows.tolist():
        runs += [_run(row - start, 1), _ONE_NULL]
        start = row + 1
    return _with_length(b"".join(runs) + _run(rows - start, 1))


def _present(bits: NDArray[Any], absent_rows: Integers) -> list[Any]:
    """The rows that are not null, in pieces."""
    if absent_rows.size > _FEW_NULLS:
        return [np.delete(bits, absent_rows).data]
    edges = [-1, *absent_rows.tolist(), bits.size]
    return [bits[before + 1 : after].data for before, after in pairwise(edges)]


def _packed(levels: bytes, indexes: Indexes, entries: int) -> bytes:
    if entries == 1:
        return levels + b"\1" + _run(indexes.size, 0)
    width, groups = (entries - 1).bit_length(), -(-indexes.size // 8)
    words = np.empty(groups * width // 4 + 1, np.uint32)
    _pack(indexes, width, words)
    return b"".join([levels, bytes([width]), varint(groups << 1 | 1), words.data.cast("B")[: groups * width]])


@kernel
def _follows(bits: NDArray[Any], absent_rows: Integers, indexes: Indexes, dictionary: NDArray[Any]) -> bool:
    start = 0
    for skipped in range(absent_rows.size + 1):
        end = absent_rows[skipped] if skipped < absent_rows.size else bits.size
        for row in range(np.uint64(start), np.uint64(end)):
            if dictionary[indexes[row - np.uint64(skipped)]] != bits[row]:
                return False
        start = end + 1
    return True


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
    for rest in range(word, np.uint64(words.size)):
        words[rest], pending = np.uint32(pending), np.uint64(0)


@subroutine
def _miniblock(values: Integers, first: int, least: int, out: Bytes, start: int) -> int:
    """Pack the differences less `least`, from the one that ends at `first`. Returns their width in bits."""
    run = values[first - 1 : first + _MINIBLOCK]
    spread, width = 0, 0
    for i in range(run.size - 1):
        spread |= run[i + 1] - run[i] - least
    while spread >> width:
        width += 1
    for at in range(start, start + width * _MINIBLOCK // 8):
        out[at] = 0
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
