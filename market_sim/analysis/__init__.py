"""Questions asked of a market: solve, run, compare, audit and sweep."""
