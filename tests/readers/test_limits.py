"""Small synthetic files that unpack to something huge, and damaged files of every kind."""

import contextlib
import gzip
import io
import random
import warnings
import zipfile

import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import stageflow as sf
from stageflow._storage.location import Location
from stageflow._tables import delimited, text
from stageflow._tables.grid import BLOCK_CELLS
from stageflow._tables.heading_search import Search
from stageflow._tables.whole_table import read_tables
from tests.readers import test_deciding
from tests.readers.test_cases import CASES, REFUSED, ROWS, options_of
from tests.readers.test_formats import DOCUMENTS, HYDSTRA, OBSERVATION, PORTAL, WATERML2

TOP, ROW = b"time,stage (m)", b"2021-03-04T12:00Z,1\n"
WIDE = TOP + b",x" * 1998 + b"\n"


@pytest.mark.parametrize("line", [b"\n", ROW])
def test_a_gzip_that_expands_too_far(saved, line):
    with pytest.raises(sf.DataError, match="limit of 200 times its size"):
        sf.read_stage(saved(gzip.compress(TOP + b"\n" + line * ((20 << 20) // len(line)))))


def test_many_headings_over_short_rows(saved):
    file = saved(WIDE + ROW * 100_000)
    assert sf.read_stage(file)["stage"].to_list() == [1.0]
    with pytest.raises(sf.DataError, match="limit of 20,000,000 empty cells"):
        read_tables(Location.of(file), Search(lambda cells: "time" in cells), "a time")


def test_a_few_long_rows_do_not_widen_a_whole_piece():
    content = WIDE + (ROW * 2_500 + ROW[:-1] + b",1" * 1998 + b"\n") * 2
    grid = delimited.grid(text.pieces(io.BytesIO(content), ""), "", Search(lambda cells: "time" in cells))
    sizes = [(len(block.rows), len(set(map(id, block.cells)))) for block in grid.blocks]
    assert sum(rows for rows, _ in sizes) == 5_002
    assert max(rows * columns for rows, columns in sizes) <= BLOCK_CELLS


def workbook_with(rows):
    empty, changed = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(empty)
    with zipfile.ZipFile(empty) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            sheet = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
            new.writestr(name, sheet if "sheet1" in name else old.read(name))
    return changed.getvalue()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("<row>" + "<c><v>1</v></c>" * 3000 + "</row>", "2,000 columns"),
        (f'<row><c t="str"><v>{"x" * (2 << 20)}</v></c></row>', "1,048,576 characters"),
        ('<row><c r="A1"><v>1</v></c></row><row><c r="XFD1048576"><v>1</v></c></row>', "768 MiB"),
    ],
    ids=["wide", "long", "far"],
)
def test_a_workbook_too_large_to_hold(saved, rows, words):
    with pytest.raises(sf.DataError, match=f"limit of {words}"):
        sf.read_stage(saved(workbook_with(rows)))


@pytest.mark.parametrize("content", ["[" * 100_000, "<a>\n<b></b>" + "<a>" * 100_000], ids=["JSON", "XML"])
def test_a_deeply_nested_document(saved, content):
    with pytest.raises(sf.DataError, match=r"nested too deeply|100 levels"):
        sf.read_stage(saved(content))


@pytest.mark.parametrize("metadata", ["[" * 100_000, '{"units": ' + "9" * 5000 + "}", "7"], ids=range(3))
def test_parquet_metadata_of_any_shape(tmp_path, metadata):
    table = pa.table({"time": ["2021-03-04T12:00Z"], "stage": [1.0]}, metadata={"stageflow": metadata})
    pq.write_table(table, tmp_path / "a")
    with pytest.raises(sf.DataError, match="damaged"):
        sf.read_stage(tmp_path / "a")


def samples():
    for name in ROWS:
        yield (CASES / name).read_bytes(), options_of(name) | (REFUSED.get(name, (0, 0))[1] or {})
    for content in (HYDSTRA, PORTAL, WATERML2.format(OBSERVATION.format("Stage", "m", 1))):
        yield content.encode(), {"timezone": "Europe/London"}
    for case in test_deciding.ROWS:
        yield (test_deciding.CASES / case["file"]).read_bytes(), test_deciding.options_in(case["options"])
    for content in DOCUMENTS:
        yield content.encode() if isinstance(content, str) else content, {"timezone": "UTC"}
    pressures = b"time,Abs Pres (kPa),Baro (hPa)\n" + b"".join(
        b"2021-03-04T1%d:00Z,105.2,999\n" % n for n in range(9)
    )
    yield pressures, {"barometer_column": 3}
    parquet = io.BytesIO()
    pl.read_csv(CASES / "sentinel-6999.csv", try_parse_dates=True).write_parquet(parquet)
    yield parquet.getvalue(), {}


SCRAPS = [
    *(bytes([it]) for it in b'\n\r\0",;\t |#:-.[]{}<>/\xff\xc3=09'),
    b"1e999",
    b"9" * 5000,
    b"null",
    b"24:00",
    "٣²".encode(),
]


def damaged(content, chance):
    for _ in range(chance.choice([1, 1, 2, 5])):
        start = chance.randrange(len(content) + 1)
        end = start + chance.choice([0, 0, 1, 1, 3, 20, 200, len(content)])
        other = chance.randrange(len(content) + 1)
        content = (
            content[:start]
            + chance.choice([b"", chance.choice(SCRAPS), chance.choice(SCRAPS), content[other : other + 40]])
            + content[end:]
        )
    return content


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_damage_gives_a_result_or_a_refusal(saved, seed):
    chance, read = random.Random(seed), 0
    for content, options in list(samples()) * 3:
        file = saved(damaged(content, chance), "damaged")
        with (
            contextlib.suppress(sf.StageflowError),
            warnings.catch_warnings(action="ignore", category=UserWarning),
        ):
            table = sf.read_stage(file, **options)
            assert table["time"].null_count() == 0
            read += 1
    assert read > 20
