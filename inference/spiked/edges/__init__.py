"""Communities in a sparse network, under the likelihood of its edges."""
