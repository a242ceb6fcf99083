"""What `schedbox build` makes a rate-policy component of. Importing it imports plugin.py."""

from . import _runtime
from ._rate_policy_events import RatePolicyEvents
from .rate import RatePolicy

__all__ = ["RatePolicyEvents"]

_runtime.load(RatePolicy)
