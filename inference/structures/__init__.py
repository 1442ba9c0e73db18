"""Each kind of structure, with its evidence, its moves and its path of proposals."""
