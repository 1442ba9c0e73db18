"""The one place where arrays, tables, graphs and options are read and checked.

An ambiguous or impossible input raises ``ValueError`` or ``TypeError`` that names the argument,
the place and the way out. The caller's data is never modified.
"""
