"""Inference under a likelihood with a link, for any structure."""
