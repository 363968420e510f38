"""Thrift's compact protocol, in which Parquet writes its headers and footer."""

import functools
from typing import Any

Struct = dict[int, Any]  # fields by their ids, which rise in steps of under 16


class Long(int):
    """An i64. A plain int is an i32."""


class Byte(int):
    """An i8."""


_TYPES = {Byte: 3, int: 5, Long: 6, bytes: 8, str: 8, list: 9, dict: 12}
_TRUE, _FALSE = 1, 2


def varint(number: int) -> bytes:
    """Seven bits to a byte, lowest first."""
    out = bytearray()
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)
    return bytes(out)


@functools.lru_cache(1024)
def zigzag(number: int) -> bytes:
    return varint((number << 1) ^ (number >> 63))


def encoded(value: Any) -> bytes:
    kind = type(value)
    if kind is int or kind is Long:
        return zigzag(value)
    if kind is dict:
        parts, previous = [], 0
        for number, field in value.items():
            step, previous = (number - previous) << 4, number
            if type(field) is bool:
                parts.append(bytes([step | (_TRUE if field else _FALSE)]))
            else:
                parts += bytes([step | _TYPES[type(field)]]), encoded(field)
        return b"".join(parts) + b"\0"
    if kind is list:
        short, element = min(len(value), 15), _TYPES[type(value[0])]
        size = bytes([short << 4 | element]) + (varint(len(value)) if short == 15 else b"")
        return size + b"".join(map(encoded, value))
    if kind is Byte:
        return bytes([value])
    text: bytes = value.encode() if kind is str else value
    return varint(len(text)) + text
