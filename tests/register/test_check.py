import pytest

import stageflow as sf
from tests.project import CRUMP, IDENTITY, readings, station


def test_names_dimensions_outside_a_standard_and_computes_nothing(project, cli):
    narrow = '[[station.control]]\nmethod = "broad_crested"\nwidth = 0.2\nheight = 0.1\nlength = 0.3\n'
    jumping = """[[station.control]]
method = "rating_power"
segments = [
  { up_to = 1, coefficient = 1, offset = 0, exponent = 1 },
  { coefficient = 1.03, offset = 0, exponent = 1 },
]
"""
    project.register(station("007", narrow), station("b", jumping, 'downstream = "sea"'))
    project.store(readings("2020-01-01", [0.5]))
    project.store(readings("2020-01-01", [0.5]), "stray.parquet")
    done = cli("check", project.pipeline)
    assert done.returncode == 0 and not project.output.exists()
    for expected in (
        "station '007', broad_crested: width >= 0.3 m (ISO 3846 9.3), but it is 0.2",
        "station '007', broad_crested: height >= 0.15 m (ISO 3846 9.3), but it is 0.1",
        "station 'b', rating_power: discharge jumps by +3.0% after segment 1",
        "downstream names 'sea'",
        "station 'stray' is in the archive but not in the register",
        "station 'b' has no files in the archive",
    ):
        assert expected in done.stdout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_folder_of_registers_as_editors_save_them(project, encoding):
    project.pipeline.write_text(project.pipeline.read_text().replace("stations.toml", "register"))
    (project.folder / "register/north").mkdir(parents=True)
    (project.folder / "register/north/rating.csv").write_text("stage,discharge\n0,0\n1,2\n")
    table = '[[station.control]]\nmethod = "rating_table"\nfile = "rating.csv"\n'
    (project.folder / "register/north/a.toml").write_text(station("Rhône", table), encoding, newline="\r\n")
    (project.folder / "register/b.toml").write_text(station("b", CRUMP))
    assert sf.check(project.pipeline).stations == 2
    assert sf.explain(project.folder / "register", "Rhône", 0.5).discharge == pytest.approx(1.0)


def test_a_finding_at_many_stations_is_one_line_on_screen(project, cli):
    project.register(*(station(f"s{number}", IDENTITY) for number in range(30)))
    assert sum("upper limit" in line for line in sf.check(project.pipeline).warnings) == 30
    (line,) = (line for line in cli("check", project.pipeline).stdout.splitlines() if "upper limit" in line)
    assert "This holds at 30 stations: 's0', 's1'" in line
