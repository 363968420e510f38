"""One run of a billion synthetic records on worker processes: `python -m benchmarks.national FOLDER`.

It needs 10 GB of free disk. The 96 records are each filed under ten stations, by hard links.
"""

import json
import os
import sys
import time
from pathlib import Path

import psutil

from benchmarks.archives import ingested_network, write_quarters

DISTINCT, STATIONS, YEARS = 96, 960, 30


def main(folder: Path) -> None:
    ingested_network(folder, DISTINCT, YEARS)
    for station in range(DISTINCT, STATIONS):
        (home := folder / f"archive/station={station:05d}").mkdir()
        for file in (folder / f"archive/station={station % DISTINCT:05d}").iterdir():
            os.link(file, home / file.name)
    pipeline, processes = write_quarters(folder, STATIONS, YEARS), os.cpu_count()
    os.sync()
    command = [sys.executable, "-m", "stageflow", "run", pipeline, "--processes", str(processes), "--json"]
    start, peak = time.perf_counter(), 0
    with (folder / "summary.json").open("w") as summary, psutil.Popen(command, stdout=summary) as run:
        while run.poll() is None:
            try:
                peak = max(peak, sum(one.memory_info().rss for one in [run, *run.children(recursive=True)]))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.25)
    seconds, found = time.perf_counter() - start, json.loads((folder / "summary.json").read_text())
    size = sum(file.stat().st_size for file in (folder / "results").rglob("*") if file.is_file())
    print(
        f"{found['computed_records']:,} records on {processes} processes in {seconds:.1f} s, with "
        f"{len(found['failed'])} failures; {peak / 1e6:.0f} MB of memory; {size / 1e9:.1f} GB of results"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
