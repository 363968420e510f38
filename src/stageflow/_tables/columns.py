"""Finding the column that a user names."""

import re
from collections.abc import Sequence

from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._tables.units import Heading, key

_SIMPLER = (
    str.strip,
    key,
    lambda text: key(re.split(r"[(\[,]", text)[0]),
    lambda text: Heading.of(text).name,
)


def column_at(headings: Sequence[str], name: str | int, option: str, source: str) -> int:
    """The place of a heading: by its exact text, else ignoring case and punctuation, else its unit too.

    A number counts the columns from 1, unless a heading has that text.
    """
    name = str(name)
    if is_column_number(name) and name.strip() not in headings:
        if not 0 < int(name) <= len(headings):
            raise DataError(
                f"{source}: there is no column {name} for {option}; there are {len(headings)} columns."
            )
        return int(name) - 1
    for simple in _SIMPLER:
        found = [at for at, heading in enumerate(headings) if simple(heading) == simple(name) != ""]
        if len(found) > 1:
            raise DataError(
                f"{source}: {listed([headings[at] for at in found])} all match {option} {name!r}. "
                f"Give the number of the right one: {' or '.join(str(at + 1) for at in found[:20])}."
            )
        if found:
            return found[0]
    known = f"there are {listed(headings)}" if any(headings) else "there are no headings, so give its number"
    raise DataError(f"{source}: there is no column {name!r} for {option}; {known}.")


def is_column_number(name: str | int | None) -> bool:
    return re.fullmatch(r"\s*[0-9]{1,6}\s*", str(name)) is not None


def listed(headings: Sequence[str]) -> str:
    return first_few([repr(heading[:60]) for heading in headings], 20)
