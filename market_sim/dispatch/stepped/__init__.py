"""Solvers for batteries with discrete levels: dynamic programs, and a search for the dispatch."""
