"""Pydantic's findings as sentences that name the key and the remedy."""

import difflib
import typing
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known word, or all of them if none is near."""
    choices = {choice.lower(): choice for choice in known}
    if nearest := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {choices[nearest[0]]!r}?"
    return f"use one of {', '.join(list(choices.values())[:20])}{', ...' * (len(choices) > 20)}"


def first_few(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + " and more" * (len(names) > most)


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, typing.get_args(annotation))), None)


def keys_of(model: type[BaseModel], path: Iterable[str | int] = ()) -> list[str]:
    """The keys that `model`, or the model nested in it at `path`, accepts."""
    for key in path:
        for name, field in model.model_fields.items():
            if key in (name, field.alias):
                model = _model_within(field.annotation) or model
                break
    return [field.alias or name for name, field in model.model_fields.items()]


def _sentence(error: ErrorDetails, known: list[str]) -> str:
    if error["type"] == "extra_forbidden":
        return f"unknown key; {suggestion(str(error['loc'][-1]), known)}"
    if error["type"] == "missing":
        return "is required; add it"
    text = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    text = (
        text.replace("Tuple should", "must").replace("valid tuple", "list").replace(" after validation", "")
    )
    text = text.replace("valid dictionary or instance of", "table:").replace("valid dictionary", "table")
    if error["type"] == "string_type":
        text = "must be text; put it in quotes"
    found = error["input"]
    return text if isinstance(found, dict | list | tuple | BaseModel) else f"{text} (found {_shown(found)})"


def _shown(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 128:  # Python refuses to print the longest
        return "a huge number"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else f"{text[:60]}..."


def problems(
    invalid: ValidationError, model: type[BaseModel], more_keys: Iterable[str] = ()
) -> Iterator[str]:
    """One line for each error: `key: what is wrong`. Items of a list count from 1."""
    errors = invalid.errors()
    for error in errors:
        path = error["loc"]
        if error["type"] == "too_short" and any(
            other["loc"][: len(path)] == path for other in errors if other is not error
        ):
            continue  # the list is short only because its bad items, reported apart, were left out
        known = keys_of(model, path[:-1]) + (list(more_keys) if len(path) == 1 else [])
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)
        key = key.removeprefix(".").removesuffix(".standard")
        yield f"{key}: {_sentence(error, known)}" if key else _sentence(error, known)
