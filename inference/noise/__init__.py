"""The kinds of noise. Each presents the data to any structure as normal, with weights."""
