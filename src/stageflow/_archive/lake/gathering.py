"""The second half of copying a lake: one station's year, from new rows and those already copied.

A file of the copy records which of the lake's files each stretch of its rows came from, so the rows of a
file that was rewritten or removed can be taken out without reading the others again.
"""

import itertools
import json
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import xxhash

from stageflow._archive.file_columns import COPY_KEY, CopyFooter
from stageflow._archive.lake.lake_file import TEXT_ROLES, LakeFile, LakeRows, RowKind, codes_in_use
from stageflow._archive.lake.members import Member
from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._register.pipeline import Archive
from stageflow._series.readings import Labels
from stageflow._storage.location import Location, Stamp
from stageflow._storage.parquet.metadata import METADATA_KEY
from stageflow._storage.parquet.writer import ParquetColumn, parquet_file


def copied_rows(place: Location, content: bytes, settings: Archive, codes: Labels) -> list[LakeRows]:
    """The rows of a file of the copy. Raises `DataError` if it is damaged."""
    file = LakeFile(place, pa.BufferReader(content), Member(Stamp(len(content), ""), station=""), settings)
    try:
        if (recorded := CopyFooter.of(file.footer)) is None:
            raise ValueError("it does not say where its rows came from")
        origins = recorded.origins
        cells = [
            np.concatenate(parts) for parts in zip(*(cells for *_, cells in file.batches(codes)), strict=True)
        ]
        if recorded.checksum != _checksum(origins, file.kind, cells, codes):
            raise ValueError("its checksum differs")
    except (KeyError, TypeError, ValueError) as problem:
        raise DataError(f"{place}: is damaged ({problem})") from None
    edges = itertools.pairwise(itertools.accumulate(origins.values(), initial=0))
    return [
        LakeRows(name, file.kind, [column[start:end] for column in cells])
        for name, (start, end) in zip(origins, edges, strict=True)
    ]


def year_contents(rows: list[LakeRows], ranks: Mapping[str, int], codes: Labels) -> list[bytes]:
    """The contents of the copy's files for one station and year.

    Rows follow the `ranks` of the lake's files. A new file starts only where the rows change in kind.
    """
    in_order = sorted(rows, key=lambda part: ranks[part.file])
    runs = itertools.groupby(in_order, key=lambda part: part.kind)
    return [_encoded(list(parts), kind, codes) for kind, parts in runs]


def _encoded(rows: list[LakeRows], kind: RowKind, codes: Labels) -> bytes:
    origins: dict[str, int] = {}
    for part in rows:
        origins[part.file] = origins.get(part.file, 0) + part.cells[0].size
    cells = [np.concatenate(parts) for parts in zip(*(part.cells for part in rows), strict=True)]
    time = cells[0]
    rises = bool((time[1:] >= time[:-1]).all())
    columns = [ParquetColumn("time", "time" if kind.zoned else "wall_time", time, rises=rises)]
    for role, values in zip(kind.roles[1:], cells[1:], strict=True):
        if role in TEXT_ROLES:
            numbers, labels = codes_in_use(codes, values)
            columns.append(ParquetColumn(role, "text", numbers, optional=True, labels=labels))
        else:
            columns.append(ParquetColumn(role, "float64", values.view(np.float64)))
    metadata = {METADATA_KEY: kind.mark} if kind.mark else {}
    metadata[COPY_KEY] = json.dumps(
        CopyFooter(origins, kind.unordered, _checksum(origins, kind, cells, codes))
    )
    return parquet_file(time.size, columns, metadata)


def _checksum(origins: dict[str, int], kind: RowKind, cells: list[Integers], codes: Labels) -> str:
    """A digest of the rows. It is checked before they are carried into the next version of the file."""
    digest = xxhash.xxh3_64(json.dumps([origins, kind]).encode())
    for role, values in zip(kind.roles, cells, strict=True):
        numbers, labels = codes_in_use(codes, values) if role in TEXT_ROLES else (values, [])
        digest.update(numbers.data)
        digest.update(json.dumps(labels).encode())
    return digest.hexdigest()
