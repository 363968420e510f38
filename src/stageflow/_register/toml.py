"""Reading TOML files."""

from typing import Any

import rtoml

from stageflow._register.mistakes import Mistakes
from stageflow._storage.location import Location
from stageflow._text import decoded


def read_toml(place: Location, mistakes: Mistakes) -> dict[str, Any] | None:
    text = read_text(place, mistakes)
    return None if text is None else parse_toml(text, mistakes.at(place))


def read_text(place: Location, mistakes: Mistakes) -> str | None:
    try:
        return decoded(place.read_bytes())
    except OSError as problem:
        mistakes.at(place).add(f"cannot read the file ({problem.strerror or problem}); check its name")
    except UnicodeDecodeError as problem:
        line = problem.object.count(b"\n", 0, problem.start) + 1
        mistakes.at(place).add(f"line {line} is not UTF-8, as TOML must be; save the file as UTF-8")
    return None


def parse_toml(text: str, mistakes: Mistakes) -> dict[str, Any] | None:
    """Several times quicker than `tomllib`. Also, it refuses numbers and nesting that Python cannot hold."""
    try:
        return rtoml.loads(text)
    except rtoml.TomlParsingError as problem:
        reason = str(problem).removeprefix("ValueError: ")
        mistakes.add(f"not valid TOML: {reason}. {_remedy(reason)}")
        return None


def _remedy(reason: str) -> str:
    remedies = {
        "overflowed": "The number is too large; correct it",
        "recurs": "Brackets or dotted keys are nested too deeply; remove some",
        "duplicate key": "Give each key once in its table",
        "escaped value": "Write a path with / and not \\",
    }
    usual = "Text needs quotes; a decimal mark is a point"
    return next((remedy for words, remedy in remedies.items() if words in reason), usual)


def tables(parent: dict[str, Any], path: str, mistakes: Mistakes) -> list[dict[str, Any]]:
    """The array of tables `[[path]]`."""
    key = path.rpartition(".")[2]
    found = parent.get(key, [])
    if isinstance(found, list) and all(isinstance(table, dict) for table in found):
        return found
    mistakes.at(key).add(f"must be written as [[{path}]], with double brackets")
    return []
