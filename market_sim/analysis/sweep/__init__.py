"""A grid of markets, each given to one command, and their answers as one table."""
