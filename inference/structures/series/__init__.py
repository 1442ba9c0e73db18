"""A series with slopes, memory, a season, variances, skew or counts."""
