from stageflow._cli import console
from stageflow._cli.options import AsJson, PipelineFile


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
        for line in lines:
            print(f"{label}: {line}")
    print(f"The configuration is valid: {report.stations:,} station{'s' * (report.stations != 1)}.")
