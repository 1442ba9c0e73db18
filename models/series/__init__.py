"""The mathematics of a series that departs from the paper's model, on plain arrays."""
