"""Drawing on Matplotlib axes, one kind of picture in each module. They take labelled arrays."""
