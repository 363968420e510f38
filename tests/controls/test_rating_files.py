import numpy as np
import pytest

import stageflow as sf

FOOT = 0.3048


def rows_of(path):
    lines = [line.split("\t") for line in path.read_text().splitlines() if not line.startswith("#")]
    column = lines[0].index("DEP")
    return np.array([[float(cells[0]), float(cells[column])] for cells in lines[2:] if len(cells) > 1]).T


@pytest.mark.parametrize("name", ["01155500_exsa.rdb", "01554000_exsa.rdb", "01594440_base.rdb"])
def test_every_row_of_a_usgs_file(real, name):
    stage, discharge = rows_of(real / "ratings" / name)
    flow = sf.RatingTable(file=real / "ratings" / name).flow(stage * FOOT)
    np.testing.assert_allclose(flow.discharge / FOOT**3, discharge, rtol=1e-12)
    assert not flow.flags.any()


def test_the_stored_points_give_the_agencys_own_expansion(real):
    """This file marks its stored points, and rounds the rows between them to two or three figures."""
    path = real / "ratings/01155500_exsa.rdb"
    stored = [line.split("\t") for line in path.read_text().splitlines() if line.endswith("*")]
    read = sf.RatingTable(file=path)
    assert np.divide(read.offsets, FOOT) == pytest.approx([2.85, 3.0, 3.85])
    points = [(float(cells[0]) * FOOT, float(cells[2]) * FOOT**3) for cells in stored]
    base = sf.RatingTable(points=points, offsets=read.offsets, breakpoints=read.breakpoints)
    stage, printed = rows_of(path)
    last_place = 10 ** (np.floor(np.log10(printed)) - np.where(printed < 100, 1, 2))
    assert (np.abs(base.flow(stage * FOOT).discharge / FOOT**3 - printed) < last_place).all()


@pytest.mark.parametrize(
    "content",
    [
        b"stage,discharge\n0.5,1.25\n2,20\n",
        b"0.5,1.25\n2,20",
        b"Water level in metres,Rated flow in cumecs\n0.5,1.25\n2,20",
        b"0.5 1.25\r2   20\r",
        "\ufeffRating for the café\r\n\r\nQ (m³/s);Stage (m);note\r\n1,25;0,5;a\r\n20;2;\r\n;;\r\n".encode(
            "utf-16-le"
        ),
        b'"Level (mm)"\t"Flow (l/s)"\n500\t1250\n2000\t20000\n',
        f"gage_height_ft,discharge_cfs\n{0.5 / FOOT},{1.25 / FOOT**3}\n{2 / FOOT},{20 / FOOT**3}\n".encode(),
    ],
)
def test_delimited_files(tmp_path, content):
    (tmp_path / "rating.csv").write_bytes(content)
    assert sf.RatingTable(file=tmp_path / "rating.csv").flow(1.0).discharge[0] == pytest.approx(5.0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("# a remark\nstage,discharge\n#VALUE!,1\n1,2\n2,3\n", "line 3: '#VALUE!' is not a number"),
        ("stage,discharge\n0.5,1.25\n2,n/a\n", "line 3: 'n/a' is not a number"),
        ("stage,discharge\n0,5,1,25\n2,20\n", "line 2: has more cells"),
        ('stage,discharge\n0.5,1\n2,"1,200"\n', "line 3: the comma"),
        ("stage,discharge (Ml/d)\n0.5,1\n2,3\n", "unknown unit"),
        ("stage,flow_mgd\n0.5,1\n2,3\n", "unknown unit"),
        ("stage,discharge (1000 cfs)\n0.5,1\n2,3\n", "unknown unit"),
        ("stage (ft above m.s.l.),discharge\n0.5,1\n2,3\n", "unknown unit"),
        ("a,b\n0.5,1\n2,3\n", "name one column stage"),
    ],
)
def test_refusals(tmp_path, content, message):
    (tmp_path / "rating.csv").write_text(content)
    with pytest.raises(sf.ConfigError, match=f"rating.csv.*{message}"):
        sf.RatingTable(file=tmp_path / "rating.csv")
