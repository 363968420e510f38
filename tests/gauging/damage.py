"""Seeded damage to a file's bytes, for trying the readers."""

import random
import re

_CELLS = [
    b"",
    b"-",
    b"0",
    b"-1",
    b"1e308",
    b"1e999",
    b"nan",
    b"9" * 400,
    b'"',
    b"{}",
    b"[]",
    b"\xff",
    b"(",
    b"1,2",
]


def damaged(content, count, seed=748):
    """Copies with a few words replaced, lines dropped or repeated, bytes changed, or the end cut off."""
    generator = random.Random(seed)
    for _ in range(count):
        copy = content
        for _ in range(generator.choice([1, 1, 2, 4])):
            copy = _once(copy, generator) if copy else copy
        yield copy


def _once(content, generator):
    at, lines = generator.randrange(len(content)), content.splitlines(keepends=True)
    line, kind = generator.randrange(len(lines)), generator.randrange(8)
    if kind == 0:
        return content[:at]
    if kind == 1:
        return content[:at] + generator.randbytes(1) + content[at + 1 :]
    if kind < 4:
        return b"".join([*lines[:line], *[lines[line]] * generator.choice([0, 2]), *lines[line + 1 :]])
    word = generator.choice([*re.finditer(rb"[\w.]+|^", content)])
    return content[: word.start()] + generator.choice(_CELLS) + content[word.end() :]
