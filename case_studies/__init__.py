"""The papers' designs, as simulators that return their truth."""
