"""Inference."""
SOLVERS={}
