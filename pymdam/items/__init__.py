"""Stage 1: impute respondents' missing items."""
