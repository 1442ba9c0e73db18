"""Cuts of a chain, in time linear in its length."""
