"""The readers advise a command's options. In a pipeline file, those are keys."""

import re
from collections.abc import Collection

# An option, and the value that follows it, unless that only opens a list of choices.
_OPTION = re.compile(
    r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)"
    r"(?: (dmy|mdy|ymd|point|comma|(?:[cm]?m|ft)(?!, cm)|\d+(?:,\d+)*)\b| '([^'=]*=[^']*)')?"
)


def with_keys(message: str, table: str, keys: Collection[str]) -> str:
    """The message with each option that it advises worded as one of the `keys` of `[table]`."""
    lacking: dict[str, None] = {}

    def reworded(option: re.Match[str]) -> str:
        key, value = option[1].replace("-", "_"), option[2] or option[3]
        if key not in keys:
            lacking[f"--{option[1]}"] = None
            return option[0]
        if key == "wide":
            return f"wide = true under [{table}]"
        if value is None:
            return f"{key} under [{table}]"
        written = value if value.isdigit() else f'"{value}"'
        return f"{key} = {written} under [{table}]"

    message = _OPTION.sub(reworded, message)
    if lacking:
        return f"{message} [{table}] has no key for {' or '.join(lacking)}, so change the file instead."
    return message
