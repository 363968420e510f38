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


def encoded(struct: Struct) -> bytes:
    out = bytearray()
    _append(out, struct)
    return bytes(out)


def _append(out: bytearray, value: Any) -> None:
    kind = type(value)
    if kind is dict:
        previous = 0
        for number, field in value.items():
            step, previous, kind = (number - previous) << 4, number, type(field)
            out.append(step | (_TYPES[kind] if kind is not bool else _TRUE if field else _FALSE))
            if kind is int or kind is Long:
                out += zigzag(field)
            elif kind is not bool:
                _append(out, field)
        out.append(0)
    elif kind is list:
        out.append(min(len(value), 15) << 4 | _TYPES[type(value[0])])
        out += varint(len(value)) if len(value) >= 15 else b""
        for item in value:
            _append(out, item)
    elif kind is int:
        out += zigzag(value)
    elif kind is Byte:
        out.append(value)
    else:
        text = value.encode() if kind is str else value
        out += varint(len(text)) + text
