import re
from collections import defaultdict

from stageflow._cli import console
from stageflow._cli.options import AsJson, PipelineFile

_LISTED_APART = 3  # a finding that is made more often becomes one line
_OF_STATION = re.compile(r"""station ('.*?'|".*?")(?:, .*?(?=: ))?([: ].*)""", re.DOTALL)


def check(pipeline: PipelineFile, as_json: AsJson = False) -> None:
    """Validate the configuration and name any dimension outside its standard. Computes nothing."""
    from stageflow._api.check import check as examine

    report = examine(pipeline)
    if as_json:
        console.print_json(report.to_dict())
        return
    findings = {
        "nonstandard": report.nonstandard,
        "warning": report.warnings,
        "unconfirmed": report.unconfirmed,
        "note": report.notes,
    }
    for label, lines in findings.items():
        for line in _grouped(lines):
            print(f"{label}: {line}")
    print(f"The configuration is valid: {report.stations:,} station{'s' * (report.stations != 1)}.")


def _grouped(lines: list[str]) -> list[str]:
    """Findings that differ only in their station and control stand together, or as one line."""
    from stageflow._problems import first_few

    alike: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for line in lines:
        station, finding = found.groups() if (found := _OF_STATION.fullmatch(line)) else ("", line)
        alike[finding].append((station, line))
    shown = []
    for group in alike.values():
        stations = list(dict.fromkeys(station for station, _ in group))
        if len(stations) <= _LISTED_APART:
            shown += [line for _, line in group]
        else:
            tally = f"This holds at {len(stations):,} stations: {first_few(stations, 10)}."
            shown.append(f"{group[0][1].removesuffix('.')}. {tally}")
    return shown
