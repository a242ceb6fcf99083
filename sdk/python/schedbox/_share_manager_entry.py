"""What `schedbox build` makes a share-manager component of. Importing it imports plugin.py."""

from . import _runtime
from ._share_manager_events import ShareManagerEvents
from .shares import ShareManager

__all__ = ["ShareManagerEvents"]

_runtime.load(ShareManager)
