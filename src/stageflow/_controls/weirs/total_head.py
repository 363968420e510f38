"""Weirs whose discharge follows from total head alone, so that each can be a section of a compound weir."""

from abc import abstractmethod
from typing import ClassVar

from stageflow._controls.protocol import Solver
from stageflow._controls.weirs.drowned import Channel
from stageflow._controls.weirs.weir import Weir

_STILL_POOL = 1e9  # a crest height, in metres, at which the approach has no velocity head


class TotalHeadWeir(Weir):
    _least_modular_limit: ClassVar[float]  # the lowest H2/H1 at which it can drown
    _total_head_formula: ClassVar[str]

    @abstractmethod
    def _channel(self) -> Channel: ...

    @abstractmethod
    def _solver_in(self, channel: Channel) -> Solver:
        """The solver for this crest, standing in that channel."""

    def _solver(self) -> Solver:
        return self._solver_in(self._channel())

    def _total_head_solver(self) -> Solver:
        """A solver that is given total heads in place of gauged heads."""
        return self._solver_in(self._channel()._replace(height=_STILL_POOL))
