"""Small numerical fits on arrays: linear, multinomial and ordered logit."""
