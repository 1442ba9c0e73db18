"""The entries of each family of models."""
