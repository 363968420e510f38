"""The checksums that a writer may put on a Parquet file's pages, which Polars does not look at."""

import zlib

import pyarrow.parquet as pq

from stageflow._storage.parquet.specification import PageHeader


def pages_are_sound(content: bytes, footer: pq.FileMetaData, columns: list[int]) -> bool:
    """False if a page of those columns fails its checksum, or if the pages cannot be followed."""
    view = memoryview(content)
    try:
        for group in map(footer.row_group, range(footer.num_row_groups)):
            for chunk in map(group.column, columns):
                at = min(chunk.data_page_offset, chunk.dictionary_page_offset or chunk.data_page_offset)
                end = at + chunk.total_compressed_size
                while at < end:
                    header, start = PageHeader.read_integers(content, at)
                    at = start + max(header["compressed_page_size"], 0)
                    if "crc" in header and zlib.crc32(view[start:at]) != header["crc"] & 0xFFFFFFFF:
                        return False
    except (ValueError, LookupError):
        return False
    return True
