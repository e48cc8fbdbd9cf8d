"""Where pickles from release 0.1.0 look for FirstStage."""

from rdwald._api.pointwise import FirstStage

__all__ = ["FirstStage"]
