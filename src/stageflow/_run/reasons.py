"""Why a run computes a station, writes or removes a file, or finds that past discharges have changed."""

import enum


class Reason(enum.Enum):
    """Code compares the members, and manifests store their names. The sentences are only for people."""

    # Why a station's results are out of date.
    FORCED = "forced"
    NOT_COMPUTED = "this version of stageflow has not computed it"
    CONFIGURATION = "its settings, or stageflow, changed"
    OWN_FILES = "its readings changed"
    DONOR_FILES = "a donor's readings changed"
    REOPENED = "it was reopened"
    EXTENDED = "its approval was extended to earlier records"
    ALTERED = "a result file is missing or was altered"
    UNSYNCED = "the run that computed it has not finished, so its files are unchecked"
    COME_DUE = "the time of a reading that was dated in the future has now passed"
    OUT_OF_STEP = "its results are not known to be those that were approved"
    LAKE_BEHIND = "the lake has changed since the last run"

    # Why a file is written, and why discharges differ from earlier ones.
    NEW_READINGS = "new readings"
    SPAN = "its span of time changed"
    READINGS = "readings changed"
    READINGS_OR_ESTIMATES = "readings or estimates changed"
    READINGS_OR_DONOR = "its or a donor's readings changed"
    READINGS_GONE = "readings are gone from the archive"
    CONTROL = "a control changed"
    DONOR_CONTROL = "a donor's control changed"
    CORRECTION = "a correction changed"
    EDIT = "an edit changed"
    SETTINGS = "the station's settings changed"
    SCREENING = "the station's screening changed"
    PLAUSIBLE = "the station's plausible range changed"
    QUALITY_CODES = "the meaning of its quality codes changed"
    ARCHIVE_SETTINGS = "the archive's settings changed"
    CODE = "the code changed"
    VERSION = "stageflow changed"
    FLOWS = "its flows changed"
    DAILY_MEANS = "its daily means or links changed"

    # Why a file is removed.
    UNREGISTERED = "it is not in the register"
    NO_READINGS = "it has no readings"
    READINGS_MOVED = "its readings are gone or in another file"
    NO_REACH = "it has no reach or no results"

    def __str__(self) -> str:
        return self.value


Digests = dict[Reason, str]  # each digest under the reason to give when it changes


def first_change(stored: dict[str, str], now: Digests) -> Reason | None:
    """The reason of the first digest that differs from the stored one."""
    return next((reason for reason, digest in now.items() if digest != stored.get(reason.name)), None)


def as_stored(digests: Digests) -> dict[str, str]:
    return {reason.name: digest for reason, digest in digests.items()}
