"""Where the data contradict a model."""
