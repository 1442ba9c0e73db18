"""How each family of models restates its results of format 1."""
