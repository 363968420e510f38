"""Step two of a run: computing one station's results as drafts, in a scratch folder.

The station's record is cut into windows. The stale windows are rated (`flows`), with any approved records
laid over them, and then the days, months and years are summed (`summing`). Nothing here changes the output.
"""

import dataclasses
from collections.abc import Mapping

from stageflow._approval.conflicts import conflicts_of, earlier_record_warnings, not_reproduced
from stageflow._approval.extent import is_foreign
from stageflow._approval.keeping import Kept
from stageflow._approval.ledger import approved_until
from stageflow._approval.overlay import Overlay
from stageflow._archive.listing import MergedFile
from stageflow._archive.station_archive import dispute_warning
from stageflow._controls.limits import NoUpperLimit
from stageflow._errors import DataError
from stageflow._flags import INCOMPLETE, SUSPECT
from stageflow._results.manifest import Manifest, Status, checksum, read_manifest, version, with_change
from stageflow._results.output_folder import table_file
from stageflow._run.changed_rows import changed_records
from stageflow._run.drafts import DraftFiles, StationDrafts, content_of, removals, writes
from stageflow._run.file_provenance import Provenance
from stageflow._run.flows import Computation, Flows, rate_windows
from stageflow._run.inputs import Inputs
from stageflow._run.jobs import Outcome, StationJob, configuration_of
from stageflow._run.past_changes import past_changes
from stageflow._run.reasons import Reason
from stageflow._run.restoring import ApprovedValues, approved_values
from stageflow._run.summing import SUMMED_TABLES, sum_tables
from stageflow._run.windows import Window, cut
from stageflow._series import record_notes
from stageflow._series.record_notes import RecordNotes
from stageflow._storage.scratch import Scratch
from stageflow._time import ALWAYS, FOREVER, iso


def compute_station(job: StationJob, merged: Mapping[str, MergedFile], scratch: Scratch) -> StationDrafts:
    """Draft whatever is stale of a station's results.

    `merged` has the files that the inbox has just written.
    """
    if configuration_of(job.stations, job.run.settings, job.registered) != job.configuration:
        raise DataError(
            "a worker has other stageflow code, or other time zone data, than this run; "
            "install the same on both, and restart it"
        )

    def compute_afresh(job: StationJob, kept: Kept | None) -> dict[str, bytes]:
        work = _computation(job, kept, Manifest(), merged, scratch)
        files, _ = _drafted(work, rate_windows(work, _windows(work)))
        return {name: content_of(name, files, job.run.output) for name in files}

    approved = approved_values(job, compute_afresh, scratch)
    previous = read_manifest(job.run.output, job.id)
    if _hold_other_values(job, previous, approved):
        previous = dataclasses.replace(previous, windows={})  # so that every window is computed again
    work = _computation(job, approved.kept, previous, merged, scratch)
    windows = _windows(work)
    flows = rate_windows(work, windows)
    files, manifest = _drafted(work, flows)
    manifest = dataclasses.replace(manifest, copies=_name_of_copies(approved.kept))

    unwanted = [name for name in job.results if name not in files and name not in manifest.results]
    why_unwanted = Reason.READINGS_MOVED if job.registered else Reason.UNREGISTERED
    outcome = Outcome(
        station=job.id,
        changes=[*writes(files), *removals(job.run.output, job.id, unwanted, why_unwanted)],
        status=_status(work, manifest, approved),
        computed_records=sum(flows.states[name].notes.records for name in flows.reasons),
        revised=past_changes(work, windows, flows),
        reproduced=_reproduced(job, approved),
        warnings=_foreign_approval(job),
        to_sync=sorted(work.intact) if previous.run in job.run.unsynced else [],
    )
    return StationDrafts(files, manifest, outcome, approved.kept, approved.copies_are_new)


def _hold_other_values(job: StationJob, previous: Manifest, approved: ApprovedValues) -> bool:
    """Whether the results in place were computed with other approved values than this run has found."""
    if approved_until(job.ledger) is None:
        # Nothing is approved now. If a reopening is the cause, `WindowJudge` sees it in the ledger. But if
        # the results hold an approval that this ledger lacks, as from another clone, every window is stale.
        return job.extent is not None and is_foreign(job.extent, job.ledger)
    return approved.copies_are_new or previous.copies != _name_of_copies(approved.kept)


def _name_of_copies(kept: Kept | None) -> str:
    return kept.extent.values if kept else ""


def _computation(
    job: StationJob, kept: Kept | None, previous: Manifest, merged: Mapping[str, MergedFile], scratch: Scratch
) -> Computation:
    return Computation(
        job=job,
        inputs=Inputs(job, previous, merged, scratch),
        provenance=Provenance(job.run, job.station, job.stations),
        overlay=Overlay(job.station, kept, job.ledger[-1].edge_days) if kept else None,
        previous=previous,
        intact={name for name in previous.results if _is_intact(job, previous, name)},
        scratch=scratch,
    )


def _is_intact(job: StationJob, previous: Manifest, name: str) -> bool:
    """A file is judged by its size and time. After a power cut, or with `force`, by its checksum too."""
    written, stamp = previous.results[name], job.results.get(name)
    if stamp is None or version(stamp) != version(written):
        return False
    is_trusted = not job.run.force and previous.run not in job.run.unsynced
    return is_trusted or checksum((job.run.output / name).read_bytes()) == written.checksum


def _windows(work: Computation) -> list[Window]:
    """Windows cover the archive's readings, given discharges from before those, and the approved records."""
    station, surveys = work.job.station, work.inputs.archive.believed.values()
    start = min((survey.first for survey in surveys if survey.has_stage), default=FOREVER)
    given = [edit.span for edit in station.edit if edit.action == "discharge" and edit.span[0] < start]
    return cut(station, surveys, [*given, *(work.overlay.spans() if work.overlay else ())])


def _drafted(work: Computation, flows: Flows) -> tuple[DraftFiles, Manifest]:
    """All the station's drafts, and its next manifest, whose `results` are the files that stay."""
    job, files = work.job, dict(flows.files)
    manifest = Manifest(job.run.id, work.inputs.decoding, job.configuration, files=work.inputs.surveys())
    wanted = {name for name, state in flows.states.items() if state.notes.records}
    changed = dict.fromkeys(SUMMED_TABLES, ALWAYS) | {"flow": changed_records(work, flows)}
    if wanted:
        sums = sum_tables(work, flows)
        files |= sums.files
        changed |= {table: sums.changed.get(table) for table in SUMMED_TABLES}
        wanted |= {table_file(table, job.id) for table in SUMMED_TABLES}
        manifest = dataclasses.replace(
            manifest, **{key: one for key, one in vars(sums).items() if key not in ("files", "changed")}
        )
    staying = {name: work.previous.results[name] for name in sorted(wanted & work.intact)}
    # Results that have no history, as after an upgrade, may have been changed by any run up to the last.
    unknown = {work.previous.run: ALWAYS} if work.previous.run else {}
    history = {
        table: with_change(work.previous.history.get(table, unknown), job.run.id, first)
        for table, first in changed.items()
    }
    return files, dataclasses.replace(manifest, windows=flows.states, results=staying, history=history)


def _status(work: Computation, manifest: Manifest, approved: ApprovedValues) -> Status:
    job, station, archive, states = (
        work.job,
        work.job.station,
        work.inputs.archive,
        [*manifest.windows.values()],
    )
    found = RecordNotes.combined(state.notes for state in states)
    undeclared: set[str] = set()
    for survey in archive.believed.values():
        if survey.gauges:
            undeclared |= set(survey.gauges) - station.second_gauges(survey.first, survey.last)
    spell_starts = (spell[0] for survey in manifest.files.values() for spell in survey.spells)
    in_the_future = [*found.ahead[:1], *(start for start in spell_starts if start > job.run.now)]
    years = manifest.years.by_year(station.year_start_month)
    first, last = (states[0].bounds[0], states[-1].last or FOREVER) if states else (FOREVER, ALWAYS)
    cautions = record_notes.cautions(station, first, last)

    conflicts, warnings = [], [*archive.warnings, *found.warnings(station)]
    if any(state.has_disputes for state in states):
        warnings.append(dispute_warning(job.run.settings))
    if approved.kept:
        causes = (str(Reason[name]) for state in states for name in state.causes)
        conflicts += conflicts_of(station, job.ledger, approved.kept.extent, manifest, causes)
        warnings += earlier_record_warnings(approved.kept.extent, manifest)
    if approved.differences and approved.differences.values:
        conflicts.append(not_reproduced(job.ledger, approved.differences.values))
    return Status(
        run=job.run.id,
        recheck=min(in_the_future, default=None),
        records=found.records,
        flags=found.flags,
        unconfirmed=found.unconfirmed,
        duplicates=sum(state.duplicates for state in states),
        last_reading=found.last_reading,
        undeclared=sorted(undeclared),
        columns_found=archive.stated_columns_found(),
        suspect_maxima=record_notes.marked_years(
            station, years, years.high_flags * (years.high > 0), SUSPECT
        ),
        incomplete_years=record_notes.marked_years(station, years, years.flags, INCOMPLETE),
        no_upper_limit=[text for text in cautions if isinstance(text, NoUpperLimit)],
        cautions=[text for text in cautions if not isinstance(text, NoUpperLimit)],
        warnings=warnings,
        conflicts=conflicts,
        copies=manifest.copies,
        ledger_entries=len(job.ledger),
    )


def _reproduced(job: StationJob, approved: ApprovedValues) -> list[dict[str, object]]:
    """The station's entry in the summary's `reproduced`, if its approved values were computed again."""
    if not (approved.kept and approved.differences and approved.copies_are_new):
        return []
    until = iso(approved.kept.extent.until)
    return [{"station": job.id, "until": until, "other_values_differ": approved.differences.details}]


def _foreign_approval(job: StationJob) -> list[str]:
    if job.extent is None or not is_foreign(job.extent, job.ledger):
        return []
    return [
        f"station {job.id!r}: its results were approved until {iso(job.extent.until)} by an approval that "
        "the folder of approvals does not have, perhaps because another clone's has replaced it. The results "
        "now follow that folder. If the other approval should stand, restore its file and run again"
    ]
