"""Subsets and regions under a likelihood with a link, through the chains of the terms."""
