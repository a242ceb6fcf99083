"""Share managers: subclass `ShareManager`. wit/share-manager.wit has the rules."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from . import Plugin

__all__ = ["Demand", "Setup", "ShareManager"]


@dataclass
class Setup:
    """Everything that a manager knows when it starts."""

    parameters: dict[str, Any]


class Demand(NamedTuple):
    """What a node has last reported. Parts of the link are numbers from 0 to 1."""

    node: int
    weight: float
    """The node's fixed share."""
    used: float
    wants_more: bool
    """Whether its share held it back."""


class ShareManager(Plugin):
    def start(self, now: int, setup: Setup) -> None:
        """Called once, before anything else. Raise `Refuse` to decline the setup."""

    def divide(self, now: int, demands: list[Demand]) -> list[float]:
        """Returns a share of the link for each node, in the same order."""
        raise NotImplementedError(f"{type(self).__name__} needs a method divide(self, now, demands)")
