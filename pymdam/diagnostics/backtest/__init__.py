"""Whether imputing gets an estimate right on the respondents, whose answers are known.

- `truth`: the respondents of a completed data set as a survey, whole or with losses;
- `unit_losses`, `item_losses`: who and what to delete, as the survey lost them;
- `rounds`: delete and impute, again and again;
- `trial`: one table of estimates in those rounds;
- `verdict`: the bias, the variance ratio, and their tests;
- `findings`, `wording`: the table, and the sentences.
"""
