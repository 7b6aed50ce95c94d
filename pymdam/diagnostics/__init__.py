"""Tables and plots that show what the imputation did, and the report."""
