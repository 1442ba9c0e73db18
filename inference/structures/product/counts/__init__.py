"""Blocks of counts, beside a shift for each row and each column."""
