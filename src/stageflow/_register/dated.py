"""What holds for a span of time."""

from typing import Self

from pydantic import Field, model_validator

from stageflow._model import Model, Moment
from stageflow._time import ALWAYS, FOREVER, iso, micros


class Dated(Model):
    """Something in force from `from`, inclusive, to `until`, exclusive."""

    start: Moment | None = Field(default=None, alias="from")
    until: Moment | None = None

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.start and self.until and self.until <= self.start:
            raise ValueError("until must come after from")
        return self

    @property
    def span(self) -> tuple[int, int]:
        return micros(self.start) if self.start else ALWAYS, micros(self.until) if self.until else FOREVER

    @property
    def when(self) -> str:
        ends = {"from": self.start, "until": self.until}
        return " ".join(f"{key} {iso(time)}" for key, time in ends.items() if time) or "for all time"
