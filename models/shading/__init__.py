"""Shaded images: the field of their values, its regions, and what the data say of both."""
