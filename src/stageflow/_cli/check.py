from stageflow._cli.options import PipelineFile


def check(pipeline: PipelineFile) -> None:
    """Validate the configuration and name any dimension outside its standard. Computes nothing."""
    from stageflow._api.check import check as examine

    report = examine(pipeline)
    for line in report.nonstandard:
        print(f"nonstandard: {line}")
    for line in report.warnings:
        print(f"warning: {line}")
    print(f"The configuration is valid: {report.stations:,} station{'s' * (report.stations != 1)}.")
