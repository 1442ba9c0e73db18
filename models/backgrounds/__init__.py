"""The parts of a mean that are not its structure."""
