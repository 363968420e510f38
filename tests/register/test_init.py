import re
from pathlib import Path

import pytest

import stageflow as sf


def test_a_new_project_runs_the_file_that_its_comments_show(tmp_path):
    pipeline = sf.init(tmp_path / "new" / "project")
    lines = re.findall(r"^#   (\w+,.*)", pipeline.read_text(), re.MULTILINE)
    (pipeline.parent / "inbox" / "first.csv").write_text("\n".join(lines))
    assert sf.run(pipeline).failed == []
    discharge = sf.scan(pipeline.parent / "results").collect()["discharge"].item()
    assert discharge == pytest.approx(sf.Crump(width=5.0, height=0.6).flow(0.412).discharge.item())


def test_every_setting_in_the_comments_is_valid(tmp_path):
    pipeline = sf.init(tmp_path)
    for file in tmp_path.glob("*.toml"):
        text, count = re.subn(r"^# (\w+ = |\[)", r"\1", file.read_text(), flags=re.MULTILINE)
        assert count > 5
        file.write_text(text)
    assert sf.check(pipeline).stations == 1


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "stations.toml").write_text("mine")
    with pytest.raises(sf.ConfigError, match=r"already has stations\.toml"):
        sf.init(tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    with pytest.raises(sf.ConfigError, match="cannot make a project"):
        sf.init(tmp_path / "stations.toml")


def test_the_demo_is_the_samples_with_a_pipeline_of_its_own(tmp_path, cli):
    assert "stageflow run" in cli("init", tmp_path, "--demo").stdout
    samples = Path(__file__).parents[2] / "data-samples"
    assert (tmp_path / "stations.toml").read_bytes() == (samples / "stations.toml").read_bytes()
    assert ".." not in (tmp_path / "pipeline.toml").read_text()
    assert sf.check(tmp_path / "pipeline.toml").warnings == []
    with pytest.raises(sf.ConfigError, match=r"already has .*archive"):
        sf.init(tmp_path, demo=True)
