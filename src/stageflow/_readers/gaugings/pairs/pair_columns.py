"""Which columns of a table hold each gauging's stage, discharge, station and id."""

from collections.abc import Sequence
from typing import NamedTuple

from stageflow._errors import DataError
from stageflow._readers.gaugings.pairs import usgs_long_form
from stageflow._readers.stage.headings import DISCHARGE, describe
from stageflow._register.reading import Reading
from stageflow._tables.heading_search import Search, column_at, is_column_number, listed
from stageflow._tables.unit_names import Heading
from stageflow._tables.whole_table import Table

# The usual headings, best first. A gauging's mean gauge height is better than a single reading of the gauge.
_USUAL = {
    "stage": (
        *("stage", "mean_gauge_height", "mean_gage_height", "gauge_height", "gage_height", "gage_height_va"),
        *("water_level", "level", "h", "w", "head", "mean_stage", "gaugeheight", "gageheight", "waterlevel"),
        *("gh", "ght", "mgh", "height", "wasserstand", "hauteur", "niveau", "cote", "nivel", "waterstand"),
        "cota",
    ),
    "discharge": (
        *("discharge", "discharge_va", "q", "flow", "measured_discharge", "gauged_discharge", "gauged_flow"),
        *("total_discharge", "total_q", "streamflow", "flow_rate", "abfluss", "durchfluss", "debit"),
        *("caudal", "afvoer", "vazao"),
    ),
}
_STATION = (
    *("station", "station_id", "site_no", "station_no", "station_number", "site_id"),
    *("monitoring_location_id", "estacaocodigo", "estacao_codigo", "stationid", "siteid"),
)
_GAUGING = ("gauging", "gauging_id", "gauging_no", "gaging", "measurement_nu", "measurement_id", "id")
# Words by which a heading speaks of a stage or a discharge that is not the gauged one.
_NOT_GAUGED = {
    *("rated", "rating", "predicted", "modelled", "modeled", "fitted", "lower", "upper", "low", "high"),
    *("max", "minimum", "maximum", "change", "diff", "difference", "shift", "zero", "depth", "area", "width"),
    *("min", "method", "type", "sigma", "uncert", "unc", "u95", "error"),
}


class PairColumns(NamedTuple):
    """The columns that the user has named, by heading or by number from 1."""

    stage: str | int | None = None
    discharge: str | int | None = None
    uncertainty: str | int | None = None

    def search(self, reading: Reading) -> Search:
        def test(cells: Sequence[str]) -> float:
            if usgs_long_form.is_heading(cells):
                return 1.0
            score = min(_score(cells, self.stage, "stage"), _score(cells, self.discharge, "discharge"))
            # "Stage in feet, discharge in cfs" may be a title, with plainer headings to come.
            return score * (0.9 if any(" in " in cell for cell in cells) else 1.0)

        numbered = is_column_number(self.stage) or is_column_number(self.discharge)
        return Search(test, reading.sheet, reading.skip_rows, numbered)

    def wanted(self) -> str:
        stage, discharge = self.stage or "stage, h, w or level", self.discharge or "discharge, q or flow"
        return (
            f"a stage ({stage}) and a discharge ({discharge}), "
            "which --stage-column and --discharge-column can name or number "
            "(pass velocities through `gauge` first)"
        )

    def places(self, table: Table) -> tuple[int, int]:
        """The columns of stage and of discharge."""
        stage, flow = _place(table, self.stage, "stage"), _place(table, self.discharge, "discharge")
        if stage == flow:
            raise DataError(f"{table.source}: stage and discharge are one column. Check --stage-column.")
        return stage, flow


def label_places(table: Table, station: str | None) -> dict[str, int]:
    """The columns of `station` and `gauging`, where there are any. The user may have named the first."""
    at = table.column(station, "--station-column") if station else table.find(*_STATION)
    if at is None:
        roles = [describe(heading).role for heading in table.headings]
        at = next((roles.index(role) for role in ("station", "station_name") if role in roles), None)
        if at is not None and not describe(table.headings[at]).words & {"station", "site", "name"}:
            at = None  # a bare "location" or "gauge" more often tells where on the reach the gauging was made
    places = {"station": at, "gauging": table.find(*_GAUGING)}
    return {role: place for role, place in places.items() if place is not None}


def _score(headings: Sequence[str], named: str | int | None, role: str) -> float:
    """How sure it is that a row of headings has the column."""
    if named is None:
        return 1.0 if _usual(headings, role) else 0.6 if _described(headings, role) else 0.0
    if is_column_number(named):
        return 0.0  # any row would do, so the table is found by its values
    try:
        column_at(headings, named, "", "")
    except DataError:
        return 0.0
    return 1.0


def _usual(headings: Sequence[str], role: str) -> list[int]:
    """The columns with the best of the usual headings. One in two languages goes by its first."""
    names = [
        {Heading.of(text).name, Heading.of(text.partition("/")[0]).name if _is_bilingual(text) else ""}
        if len(text) < 200
        else set()
        for text in headings
    ]
    best = next((name for name in _USUAL[role] if any(name in own for own in names)), None)
    return [at for at, own in enumerate(names) if best in own]


def _is_bilingual(heading: str) -> bool:
    """As in "Discharge/Débit", and not in a ratio such as "Q/A"."""
    return heading.partition("/")[2].strip()[:4].isalpha() and len(heading.partition("/")[2].strip()) > 3


def _described(headings: Sequence[str], role: str) -> list[int]:
    """The columns whose longer headings, such as `Stage_mean` or `Q_obs`, speak of the role."""

    def speaks(heading: str) -> bool:
        says = describe(heading)
        if len(says.words) > 5 or says.words & _NOT_GAUGED:
            return False
        if role == "stage":
            return says.role == "stage"
        return says.other is not None and says.other.quantity == DISCHARGE and says.role == "other"

    return [at for at, heading in enumerate(headings) if speaks(heading)]


def _place(table: Table, named: str | int | None, role: str) -> int:
    if named is not None:
        return table.column(named, f"--{role}-column")
    found = _usual(table.headings, role) or _described(table.headings, role)
    if not found:
        raise DataError(f"{table.source}: found no column of {role}. Name it with --{role}-column.")
    if len(found) > 1:
        raise DataError(
            f"{table.source}: {listed([table.headings[at] for at in found])} could each be the {role}. "
            f"Choose one with --{role}-column {' or '.join(str(at + 1) for at in found[:20])}."
        )
    return found[0]
