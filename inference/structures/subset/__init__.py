"""The predictors of a regression that have an effect."""
