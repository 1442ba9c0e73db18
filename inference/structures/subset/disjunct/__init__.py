"""Andrade's prior, under which an effect is beyond δ or within it: its bound and its sampler."""
