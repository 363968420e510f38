"""Lines of explanation that several weirs share."""

import math
from collections.abc import Iterator

from stageflow._controls.protocol import Solved, Step
from stageflow._controls.weirs.approach import can_drown, velocity_head
from stageflow._controls.weirs.drowned import Channel
from stageflow._controls.weirs.square_crest import modular_limit


def froude_step(record: Solved, channel: Channel, clause: str) -> Step:
    depth = record.head + channel.height
    froude = record.discharge / (channel.width * depth * math.sqrt(channel.true_gravity * depth))
    return Step("Froude number", froude, "", "of the approach; at most 0.6 below a standing wave", clause)


def tailwater_steps(
    record: Solved, channel: Channel, total_head: float, clause: str, limit: str = "0.75"
) -> Iterator[Step]:
    """The submergence, in total heads."""
    below = channel.downstream_height
    if not can_drown(record.tailwater, record.modular_discharge, below, channel.width, channel.true_gravity):
        rule = "modular: at or under the crest, or shallower than critical depth"
        yield Step("tailwater head h2", record.tailwater, "m", rule, "critical flow", "derived")
        return
    depth = record.tailwater + below
    total = record.tailwater + velocity_head(record.discharge, depth, channel.width, channel.gravity)
    yield Step("total head H2", total, "m", "h2 + v2^2/2g", clause)
    yield Step("H2/H1", total / total_head, "", f"drowned if the modular solution's is over {limit}", clause)


def submergence_steps(record: Solved, length: float, clause: str) -> Iterator[Step]:
    """The submergence of a square-edged crest, in gauged heads."""
    limit = modular_limit(record.head / length)
    yield Step("modular limit", limit, "", "interpolated in h/L", clause)
    yield Step("h2/h1", record.tailwater / record.head, "", "drowned over the modular limit", clause)
