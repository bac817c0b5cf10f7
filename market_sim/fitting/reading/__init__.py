"""Bytes or a DataFrame -> a table of times and numbers. Nothing here knows the market."""
