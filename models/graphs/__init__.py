"""Base graphs and the arithmetic of their partitions. Nothing here knows of PyMC."""
