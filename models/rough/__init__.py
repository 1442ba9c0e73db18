"""Rough blocks: a biclustering whose blocks have their own offsets and variances."""
