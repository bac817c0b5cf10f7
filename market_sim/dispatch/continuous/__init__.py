"""Solvers that read the days as a flow network: the barrier method, and HiGHS."""
