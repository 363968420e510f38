"""What every weir shares."""

from typing import ClassVar

from stageflow._controls.limits import Limit, plausible_depth
from stageflow._controls.structure import Structure
from stageflow._model import Positive


class Weir(Structure):
    """`max_head` is the highest head that it was built for."""

    _highest_head_key: ClassVar[str] = "max_head"

    max_head: Positive | None = None

    def _design_limit(self) -> Limit:
        if self.max_head is None:
            return plausible_depth()
        return Limit("the weir's max_head", f"h <= {self.max_head:g} m", high=self.max_head)
