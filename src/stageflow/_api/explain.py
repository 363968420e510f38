import os

from stageflow._api.moments import Time, time_meant
from stageflow._controls.protocol import Gauge
from stageflow._controls.rater import level_column
from stageflow._errors import ConfigError
from stageflow._levels import in_metres
from stageflow._register.load import load_station
from stageflow._series.explanation import Explanation, explain_reading


def explain(
    stations: str | os.PathLike[str],
    station: str,
    stage: float,
    *,
    tailwater: float | None = None,
    crest_tapping: float | None = None,
    time: Time = None,
    monte_carlo: bool = False,
    seed: int = 0,
) -> Explanation:
    """One reading of a station in the register `stations`, step by step, with its uncertainty budget.

    Parameters
    ----------
    stations : path
        The register.
    station : str
        The station's id.
    stage : float
        The gauge's reading, in the station's units.
    tailwater, crest_tapping : float, optional
        A second gauge's reading, in the same units. It is used whether the control declares it or not.
    time : str, datetime or date, optional
        Picks the control, corrections, shift and edit. By default it is now, or for a closed station the end
        of its last control.
    monte_carlo : bool
        Also draw the inputs 20,000 times, and solve the full equations for each draw.
    seed : int
        Of those draws.

    Returns
    -------
    Explanation
        In SI. Its numbers come from the kernels that a run uses.

    Raises
    ------
    ConfigError
        For a bad register, an unknown station, or a time with no zone.

    Notes
    -----
    It reads no archive. Within an edit it names the edit, but cannot give the estimate that a run makes.
    """
    found = load_station(stations, station)
    if seed < 0:
        raise ConfigError(f"seed must be zero or more (found {seed})")

    def level(name: str, value: float) -> float:
        # One reading has no neighbours to show that it is an elevation and not a code.
        typed = level_column(name, value, (1,))
        return float(in_metres(typed, found.units, () if typed[0] > 0 else None)[0])

    given: dict[Gauge, float | None] = {"tailwater": tailwater, "crest_tapping": crest_tapping}
    seconds = {gauge: level(gauge, value) for gauge, value in given.items() if value is not None}
    when = time_meant(found, time)
    return explain_reading(found, when, level("stage", stage), seconds, seed if monte_carlo else None)
