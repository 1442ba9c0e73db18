"""Free partitions of rows (Kim and Gao, section 4)."""
