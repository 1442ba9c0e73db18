"""What every model shares: reading it, the skeletons of a fit and of a step, and the search."""
