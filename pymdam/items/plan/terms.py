"""The terms of the item models."""

from pymdam.models.features.terms import Predictor, Remembered

__all__ = ["Predictor", "Remembered"]
