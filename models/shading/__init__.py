"""Shaded images: the prior of their values, its scales, and the regions that the values show."""
