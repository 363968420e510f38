"""The uncertainty that a table gives its gaugings, and the marks by which it keeps some out of a rating."""

import re
from typing import NamedTuple

import polars as pl

from stageflow._errors import DataError
from stageflow._register.reading import Reading
from stageflow._tables.scales import stated_scale
from stageflow._tables.unit_names import Heading
from stageflow._tables.whole_table import Table

NOT_USED, UNDER_ICE = "marked as not used", "marked as under ice"

_PERCENT = ("uncertainty", "uncertainty_iso")  # expanded
_SIGMA = ("discharge_sigma", "q_sigma")  # standard, in the unit of discharge
# Some files have percentages under these headings, and others have standard errors.
_EITHER = ("q_uncertainty", "discharge_uncertainty", "flow_uncertainty", "uncertainty_q", "uq", "u_q")
_ABOUT_UNCERTAINTY = re.compile(r"uncert|incertitude|sigma|(?:^|_)(?:std|sd|u95)(?:_|$)")
_STAGE_WORD, _ERROR_WORD = "(?:h|w|stage|level)", "(?:u|sigma|sd|std|uncertainty|error)"
_OF_STAGE = re.compile(f"{_ERROR_WORD}_?{_STAGE_WORD}|{_STAGE_WORD}_{_ERROR_WORD}")
# A column whose median is smaller is not in percent. A spreadsheet stores 5 % as 0.05, even under "(%)".
_LEAST_PERCENT, _LEAST_STATED_PERCENT = 0.5, 0.2
_IN_PERCENT = re.compile(r"(?i)%|percent")
# The USGS's grades: within 2, 5 and 8 %. Poor is only said to be worse, and is taken as twice that.
_GRADES = {"excellent": 2.0, "good": 5.0, "fair": 8.0, "poor": 16.0}

_YES, _NO = r"(?i)^(?:y|yes|true|1|x)$", r"(?i)^(?:n|no|false|0)$"
_CONDITIONS = ("control_type_cd", "control", "control_condition", "condition", "conditions")
_MARKS = (
    (("q_meas_used_fg", "used", "use", "active", "include", "included"), _NO, NOT_USED),
    (("exclude", "excluded", "unused", "rejected"), _YES, NOT_USED),
    (("status", "quality"), r"(?i)^(?:not used|unused|rejected|excluded)$", NOT_USED),
    (("ice", "under_ice", "ice_cover"), _YES, UNDER_ICE),
    (_CONDITIONS, r"(?i)(?:\b|_|anchor|shore)ice", UNDER_ICE),
    (("remarks", "remark", "comment", "comments", "notes"), r"(?i)^ice$|under ice|\bice.?cover", UNDER_ICE),
    (("warnings",), r"\bUNDER_ICE\b", UNDER_ICE),
)
_NO_ICE = r"(?i)\bno ice|not under ice|ice.?free|(?:free|clear) of ice"


class Stated(NamedTuple):
    """`values` are percentages at 95 %; or, if `absolute`, standard errors in units of `to_si` m3/s.

    A `to_si` of None stands for the unit of the discharge.
    """

    column: int | None = None
    values: pl.Series | None = None
    absolute: bool = False
    to_si: float | None = None
    warnings: tuple[str, ...] = ()

    def roles(self) -> dict[int, str]:
        return {} if self.column is None else {self.column: "uncertainty"}

    def percent(self, discharge: pl.Series, discharge_to_si: float) -> pl.Series | None:
        if self.values is None or not self.absolute:
            return self.values
        return 200 * self.values * (self.to_si or discharge_to_si) / discharge.abs()


def uncertainty(table: Table, named: str | int | None, reading: Reading, discharge: pl.Series) -> Stated:
    """From the column that the user named, which holds percentages, or else from the usual ones."""
    at = table.find(*_PERCENT) if named is None else table.column(named, "--uncertainty-column")
    if at is not None:
        return _percentages(table, at, reading)
    if (at := table.find(*_SIGMA)) is not None:
        return _standard_error(table, at, reading)
    if (at := table.find(*_EITHER)) is not None:
        return _either(table, at, reading, discharge)
    if (at := table.find("measured_rating_diff", "measurement_rated")) is not None:
        grades = table.text(at).str.to_lowercase()
        return Stated(at, grades.replace_strict(_GRADES, default=None, return_dtype=pl.Float64))
    names = {text: Heading.of(text).name for text in table.headings}
    likely = [
        text
        for text, name in names.items()
        if _ABOUT_UNCERTAINTY.search(name) and not _OF_STAGE.fullmatch(name)
    ]
    return Stated(warnings=tuple(_not_used(table, text) for text in likely[:1]))


def of_stage_uncertainty(table: Table) -> list[str]:
    """A warning for a column that gives the uncertainty of stage, which a fit does not use."""
    return [
        f"{table.source}: the column {text!r} is not used. The error of stage is estimated from the scatter"
        for text in table.headings
        if _OF_STAGE.fullmatch(Heading.of(text).name)
    ]


def _percentages(table: Table, at: int, reading: Reading) -> Stated:
    """A column that should hold percentages at 95 %. Values that are too small for that are not used."""
    heading, values = table.headings[at], _numbers(table, at, reading)
    if (unit := Heading.of(heading).stated).casefold() == "fraction":
        return Stated(at, 100 * values)
    if unit and not _IN_PERCENT.search(unit):
        raise DataError(
            f"{table.source}: the uncertainty {heading!r} is not in percent. "
            "Convert the column to percent at 95 %, or head it q_sigma if it is a standard error."
        )
    middle = values.filter(values > 0).median()
    if isinstance(middle, float) and middle < (_LEAST_STATED_PERCENT if unit else _LEAST_PERCENT):
        said = (
            f"{table.source}: the column {heading!r} is not used, since values such as {middle:.3g} are too "
            "small to be percentages. If they are fractions at 95 %, head it 'uncertainty (fraction)'; if "
            "standard errors, head it q_sigma"
        )
        return Stated(warnings=(said,))
    return Stated(at, values)


def _standard_error(table: Table, at: int, reading: Reading) -> Stated:
    values, unit = _numbers(table, at, reading), Heading.of(table.headings[at]).stated
    if _IN_PERCENT.search(unit):
        return Stated(at, 2 * values)
    scale = stated_scale(table, at, "discharge") if unit else None
    return Stated(at, values, True, scale.to_si if scale else None)


def _either(table: Table, at: int, reading: Reading, discharge: pl.Series) -> Stated:
    """A column with no unit is a standard error if it grows in proportion to discharge, or else percent."""
    heading = table.headings[at]
    name, unit = Heading.of(heading)
    values = _numbers(table, at, reading)
    if _IN_PERCENT.search(unit) or unit.casefold() == "fraction":
        return _percentages(table, at, reading)
    known = (values > 0) & (discharge > 0)
    plain, relative = (each.filter(known).log().var() for each in (values, values / discharge))
    if not unit and isinstance(plain, float) and isinstance(relative, float) and plain < relative:
        found = _percentages(table, at, reading)
        said = f"{table.source}: took {heading!r} as percent, at 95 %"
        return found._replace(warnings=found.warnings or (said,))
    if name in ("uq", "u_q"):  # a small u is a standard uncertainty
        said = f"{table.source}: took {heading!r} as the standard error of discharge, not as percent"
        return _standard_error(table, at, reading)._replace(warnings=() if unit else (said,))
    return Stated(warnings=(_not_used(table, heading),))


def _not_used(table: Table, heading: str) -> str:
    return (
        f"{table.source}: the column {heading!r} is not used. If it is the uncertainty of discharge in "
        "percent at 95 %, name it with --uncertainty-column; if a standard error, head it q_sigma"
    )


def _numbers(table: Table, at: int, reading: Reading) -> pl.Series:
    values, errors = table.numbers(at, decimal=reading.decimal)
    table.refuse(errors)
    return values


def unused(table: Table) -> tuple[list[int], pl.Series]:
    """The columns that can mark a gauging, and for each row the reason to leave it out, or null."""
    names = [Heading.of(heading).name for heading in table.headings]
    columns, reasons = [], pl.Series(dtype=pl.String).clear(len(table.rows))
    for headings, pattern, reason in _MARKS:
        for at in (at for at, name in enumerate(names) if name in headings):
            cells = table.text(at)
            marked = (cells.str.contains(pattern) & ~cells.str.contains(_NO_ICE)).fill_null(False)
            reasons = reasons.set(marked & reasons.is_null(), reason)
            columns.append(at)
    return columns, reasons
