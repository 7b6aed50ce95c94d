"""What every stage shares: array types, checks of options, limits, the log, and formatting."""
