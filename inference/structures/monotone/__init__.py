"""Cuts of a chain whose levels keep their order (Kim and Gao, section 6)."""
