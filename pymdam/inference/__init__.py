"""Estimators, calibration, design variances and pooling."""
