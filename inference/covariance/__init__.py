"""Variable clustering: the posterior mode, three evidences, the search and the step method."""
