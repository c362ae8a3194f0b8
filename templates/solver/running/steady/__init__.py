"""Steady states. A solution is followed until it has settled and nothing is to come, or until it is plain why it never will."""

from .result import SteadyState

__all__ = ["SteadyState"]  # stored pickles look for it here
