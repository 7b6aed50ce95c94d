"""The columns that matching reads."""

from pymdam.models.features.scores import Scores

__all__ = ["Scores"]
