"""Accepting and dismissing findings: the amendments that record that, and the checks before writing."""

import dataclasses
import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from stageflow._errors import ConfigError, DataError
from stageflow._findings.finding import Finding, Proposal, with_proposal, with_times
from stageflow._register.amendments import HEADER, as_toml
from stageflow._register.edits import Edit
from stageflow._register.station import Station
from stageflow._series.estimates.edit_estimates import Read, infill_of
from stageflow._storage.location import Location
from stageflow._text import decoded
from stageflow._time import micros

Verdict = Literal["accepted", "dismissed"]


@dataclass(frozen=True)
class Decisions:
    """What `accept` or `dismiss` recorded."""

    file: str
    """The register's amendments."""
    recorded: list[dict[str, Any]] = field(default_factory=list)
    """The `id`, `station`, `kind` and `message` of each finding that was settled now."""
    skipped: list[dict[str, Any]] = field(default_factory=list)
    """The `id` of each that had already been settled in the same way, and `by` whom."""

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values."""
        return dataclasses.asdict(self)


def signed_proposals(findings: Sequence[Finding], by: str, reason: str | None) -> list[Proposal]:
    """Each finding's proposal with who and why on its entries. Raises `ConfigError` if one has none.

    Off gaugings that follow each other blend in from the same gauging, whose shift is kept only once.
    """
    if bare := [finding for finding in findings if not finding.proposal]:
        raise ConfigError(
            f"finding {bare[0].id} proposes nothing, so it cannot be accepted. {bare[0].message} Mend its "
            "cause, or record that it is known with `stageflow dismiss`. Nothing was changed"
        )
    shifted: set[tuple[str | None, int]] = set()
    proposals = []

    def signed(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [entry | {"reason": reason or entry["reason"], "by": by} for entry in entries]

    for finding in findings:
        proposal: Proposal = {}
        for key, entries in (finding.proposal or {}).items():
            proposal[key] = [dict(entry) for entry in entries] if key == "control" else signed(entries)
        for control in proposal.get("control", ()):
            shifts = [
                one for one in control.get("shift", ()) if (finding.station, one["from"]) not in shifted
            ]
            shifted.update((finding.station, one["from"]) for one in shifts)
            control["shift"] = signed(shifts) or None
        proposals.append(proposal)
    return proposals


def amended_register(
    register: Mapping[str, Station], findings: Sequence[Finding], proposals: Sequence[Proposal]
) -> dict[str, Station]:
    """Raises `ConfigError` if an entry would overlap another."""
    stations = dict(register)
    for finding, proposal in zip(findings, proposals, strict=True):
        assert finding.station is not None
        try:
            stations[finding.station] = with_proposal(stations[finding.station], proposal)
        except ValueError as clash:
            raise ConfigError(
                f"finding {finding.id}, of station {finding.station!r}, cannot be accepted: {clash}. "
                "Nothing was changed"
            ) from None
    return stations


def refuse_broken_estimates(before: Mapping[str, Station], after: Mapping[str, Station], read: Read) -> None:
    """Raise `ConfigError` if the new edits would make a station fail in the next run.

    A new estimate may lack good readings at its ends, or a new edit may take those of an earlier estimate.
    """
    added = {
        name: [edit for edit in station.edit if edit not in before[name].edit]
        for name, station in after.items()
        if station is not before[name]
    }
    for name, station in after.items():
        for edit in station.edit:
            lag = abs(micros(edit.lag)) if edit.lag else 0
            others = (*added.get(name, ()), *added.get(edit.donor or "", ()))
            reach = micros(station.max_gap) + lag
            if edit.action != "exclude" and any(_is_near(edit, other, reach) for other in others):
                try:
                    infill_of(station, edit, after, read)
                except DataError as problem:
                    raise ConfigError(
                        f"accepting this would make station {name!r} fail, so nothing was changed. {problem}"
                    ) from None


def _is_near(edit: Edit, other: Edit, reach: int) -> bool:
    return other.span[0] <= edit.span[1] + reach and other.span[1] >= edit.span[0] - reach


def amendment_text(
    finding: Finding,
    station: Station | None,
    verdict: Verdict,
    by: str,
    reason: str | None,
    proposal: Proposal,
) -> str:
    decision = {
        "verdict": verdict,
        "finding": finding.id,
        "kind": str(finding.kind),
        "from": finding.start,
        "until": finding.until,
        "message": finding.message,
        "by": by,
        "reason": reason,
        "made": dt.datetime.now(dt.UTC),
    }
    units = station.units if station and proposal else None
    table = {"id": finding.station, "units": units, "decision": decision, **proposal}
    return f"[[station]]\n{as_toml(with_times(table))}"


def append_amendments(file: Location, texts: Sequence[str]) -> None:
    """The file is replaced in one step, so a kill leaves it with all of the new amendments or none."""
    try:
        earlier = decoded(file.read_bytes()).rstrip() + "\n"
    except FileNotFoundError:
        earlier = HEADER
    file.write_bytes("\n".join([earlier, *texts]).encode(), durable=True)
