"""From encoded columns to the columns of a regression, for item models and for matching.

- `levels`: which levels of a categorical column get an indicator;
- `curves`: a number's log, powers and heap;
- `terms`: products of columns and curves, scaled, and cheap to encode again in a few rows;
- `scores`: any column as a few standardised ones, which no outlier can dominate;
- `groups`: means and random effects for strata and clusters;
- `selection`: which of many candidates earn a place.
"""
