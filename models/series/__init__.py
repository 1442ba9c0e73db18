"""The model of a series: its variables, their densities, and what the type of its data says."""
