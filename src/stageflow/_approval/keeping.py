"""Keeping an output folder in step with a station's ledger.

The ledger says what is approved. The output holds copies of the files with those values, and an `Extent` that
names the copies. They are always written in the order copies, ledger, extent, so a kill loses nothing.
"""

import dataclasses
import hashlib
from collections.abc import Iterable
from typing import NamedTuple

from stageflow._approval.copies import ApprovedCopies, Contents, is_flow, span_of, value_digests
from stageflow._approval.extent import Extent, copies_folder, copies_name, extent_file, write_extent
from stageflow._approval.ledger import Ledger, LedgerEntry, as_approved
from stageflow._results.result_file import read_columns
from stageflow._storage.location import Location


class Kept(NamedTuple):
    """Approved values that an output has: which rows they are, and the copies that hold them."""

    extent: Extent
    copies: ApprovedCopies


class Differences(NamedTuple):
    """The calendar years in which some results differ from what the ledger says was approved."""

    values: list[str]  # in discharges, means, volumes or runoff
    details: list[str]  # in any number of a record or a day, such as an uncertainty or a flag


def find_kept(output: Location, ledger: Ledger) -> Kept | None:
    """The most that is still approved and that the output has copies of, or None. It writes nothing.

    If the copies hold everything that is approved, the extent's `number` is the length of the ledger. If they
    hold only an earlier approval, it is that approval's number. Copies are named after the seal of their
    entry, so those of an approval that this ledger lacks are never taken.
    """
    folder = copies_folder(output, ledger[-1].station)
    present = {name.partition("/")[0] for name in folder.files()}
    for entry in reversed(ledger):
        if entry.until is None:  # everything was reopened, so no earlier copies count
            return None
        if copies_name(entry) in present and (copies := ApprovedCopies.open(folder / copies_name(entry))):
            later = ledger[entry.number - 1 :]
            until = min(one.until for one in later if one.until is not None)
            is_all = until == ledger[-1].until and not any(one.extends_back for one in later[1:])
            extent = extent_of(entry, copies, until)
            return Kept(dataclasses.replace(extent, number=len(ledger) if is_all else entry.number), copies)
    return None


def extent_of(entry: LedgerEntry, copies: ApprovedCopies, until: int | None = None) -> Extent:
    """The extent of the copies that were made for an entry, ending at `until` if it was reopened since."""
    assert entry.until is not None
    first = max(entry.start, min(span[0] for span in copies.flow_spans(entry.start, entry.until).values()))
    extent = Extent.of(as_approved(entry), first, entry.until if until is None else until)
    return dataclasses.replace(
        extent, number=entry.number, values=copies_name(entry), files=len(copies.names)
    )


def files_of_period(files: Iterable[tuple[str, bytes]], first: int, until: int) -> Contents:
    """Of a station's result files, given by their names in the output, those that an approval must copy."""
    contents = {}
    for file, content in files:
        name = file.rpartition("/")[2]
        if not is_flow(name) or ((span := span_of(content))[0] < until and span[1] >= first):
            contents[name] = content
    return dict(sorted(contents.items()))


def differences(contents: Contents, entry: LedgerEntry) -> Differences:
    assert entry.until is not None
    extent = Extent.of(as_approved(entry), entry.start, entry.until)
    found = value_digests(contents, extent, entry.edge_days)
    of_nothing = hashlib.sha256().hexdigest()

    def years(*kinds: str) -> list[str]:
        return [
            year
            for year in sorted({*found, *entry.digests})
            if any(
                found.get(year, {}).get(kind, of_nothing) != entry.digests.get(year, {}).get(kind, of_nothing)
                for kind in kinds
            )
        ]

    if entry.format > 2:
        return Differences(years("discharges", "periods"), years("all"))
    # An approval of format 2 has no digest of its months and years, so only its discharges are compared.
    # Records from before the approval may since have entered its first month and year. If there are any, that
    # first year is reported as one whose other values differ.
    joined = []
    if daily := contents.get("daily.parquet"):
        dates = read_columns(daily, "daily", ["date"])["date"]
        joined = [min(entry.digests)] if len(dates) and dates[0] < extent.starts["daily"] else []
    return Differences(years("discharges"), sorted({*years("all"), *joined}))


def copy_for(output: Location, entry: LedgerEntry, contents: Contents, *, durable: bool) -> Kept:
    """Write the copies of an entry's values. They do not count until `adopt` has recorded them."""
    folder = copies_folder(output, entry.station) / copies_name(entry)
    copies = ApprovedCopies.make(folder, contents, durable=durable)
    return Kept(extent_of(entry, copies), copies)


def adopt(output: Location, station: str, extent: Extent | None, *, tidy: bool = True) -> None:
    """Record which of a station's rows are approved. With `tidy`, remove all copies but the extent's own."""
    if extent is None:
        extent_file(output, station).remove()
    else:
        write_extent(output, station, extent)
    folder = copies_folder(output, station)
    for other in {name.partition("/")[0] for name in folder.files()} if tidy else ():
        if extent is None or other != extent.values:
            (folder / other).clear()
            (folder / other).remove_if_empty()
