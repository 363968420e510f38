"""Thrift's compact protocol, in which Parquet writes its page headers and footer."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def varint(number: int) -> bytes:
    """Seven bits to a byte, lowest first."""
    if number < 1 << 14:
        return bytes((number,) if number < 0x80 else (number & 0x7F | 0x80, number >> 7))
    if number < 1 << 21:
        return bytes((number & 0x7F | 0x80, number >> 7 & 0x7F | 0x80, number >> 14))
    out = bytearray()
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)
    return bytes(out)


@functools.lru_cache(4096)
def zigzag(number: int) -> bytes:
    return varint((number << 1) ^ (number >> 63))


class Kind(NamedTuple):
    code: int
    encode: Callable[[Any], bytes]


BOOL = Kind(_TRUE, lambda _: b"")  # its value is in the field's header
I8 = Kind(_BYTE, lambda number: bytes([number]))
I32, I64 = Kind(_I32, zigzag), Kind(_I64, zigzag)
BINARY = Kind(_BINARY, lambda content: varint(len(content)) + content)
STRING = Kind(_BINARY, lambda text: BINARY.encode(text.encode()))
STRUCT = Kind(_STRUCT, bytes)  # as a `Struct` has encoded it


def list_of(kind: Kind) -> Kind:
    def encode(items: list[Any]) -> bytes:
        count = len(items)
        header = bytes([min(count, 15) << 4 | kind.code]) + (varint(count) if count >= 15 else b"")
        return header + b"".join(map(kind.encode, items))

    return Kind(_LIST, encode)


class Struct:
    """A struct or union, declared by the id and kind of each field. Ids must rise in steps of under 16."""

    def __init__(self, **fields: tuple[int, Kind]) -> None:
        self._fields = {name: (number, *kind) for name, (number, kind) in fields.items()}
        self._names = {number: name for name, (number, _) in fields.items()}

    def __call__(self, **values: Any) -> bytes:
        """The fields that are not None, which must be given in the order of their ids."""
        out, previous = bytearray(), 0
        for name, value in values.items():
            if value is not None:
                number, code, encode = self._fields[name]
                out.append((number - previous) << 4 | (_FALSE if value is False else code))
                out += encode(value)
                previous = number
        out.append(0)
        return bytes(out)

    def read_integers(self, content: bytes, at: int) -> tuple[dict[str, int], int]:
        """Its own integer fields, and where it ends. Raises `ValueError` or `IndexError` if it is not one."""
        found, end = _read_struct(content, at, 0)
        return {self._names[number]: value for number, value in found.items() if number in self._names}, end


def _read_varint(content: bytes, at: int) -> tuple[int, int]:
    number = 0
    for shift in range(0, 70, 7):
        byte, at = content[at], at + 1
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number, at
    raise ValueError("a number has no end")


def _read_struct(content: bytes, at: int, depth: int) -> tuple[dict[int, int], int]:
    """As much of the protocol as a page header uses."""
    found, number = {}, 0
    while header := content[at]:
        at, number, code = at + 1, number + (header >> 4), header & 0xF
        if header < 16 or depth > 4:
            raise ValueError("not a page header")
        if code in (_I16, _I32, _I64):
            value, at = _read_varint(content, at)
            found[number] = (value >> 1) ^ -(value & 1)
        elif code == _BINARY:
            length, at = _read_varint(content, at)
            at += length
        elif code == _STRUCT:
            at = _read_struct(content, at, depth + 1)[1]
        elif code not in (_TRUE, _FALSE):
            raise ValueError("not a page header")
    return found, at + 1
