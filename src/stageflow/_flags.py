"""Quality flags, as an enum for people and as plain integers for kernels."""

import enum


class Flag(enum.IntFlag):
    """What a reader should know about a record or a mean. The bits are part of the stored format."""

    MISSING = 1
    NO_CONTROL = 2
    DRY = 4
    BELOW_LIMIT = 8
    ABOVE_LIMIT = 16
    NONSTANDARD = 32
    DROWNED = 64
    UNREDUCED = 128
    NO_SOLUTION = 256
    NO_SECOND_GAUGE = 512
    ADJUSTED = 1024
    SUSPECT = 2048
    IMPLAUSIBLE = 4096
    BRIDGED = 8192
    INCOMPLETE = 16384
    EXCLUDED = 32768
    ESTIMATED = 65536


MISSING = Flag.MISSING.value
NO_CONTROL = Flag.NO_CONTROL.value
DRY = Flag.DRY.value
BELOW_LIMIT = Flag.BELOW_LIMIT.value
ABOVE_LIMIT = Flag.ABOVE_LIMIT.value
NONSTANDARD = Flag.NONSTANDARD.value
DROWNED = Flag.DROWNED.value
UNREDUCED = Flag.UNREDUCED.value
NO_SOLUTION = Flag.NO_SOLUTION.value
NO_SECOND_GAUGE = Flag.NO_SECOND_GAUGE.value
ADJUSTED = Flag.ADJUSTED.value
SUSPECT = Flag.SUSPECT.value
IMPLAUSIBLE = Flag.IMPLAUSIBLE.value
BRIDGED = Flag.BRIDGED.value
INCOMPLETE = Flag.INCOMPLETE.value
EXCLUDED = Flag.EXCLUDED.value
ESTIMATED = Flag.ESTIMATED.value


def flag_names(flags: int) -> list[str]:
    """The names of the bits that are set, lowest first."""
    return [name for name, flag in Flag.__members__.items() if flags & flag.value]
