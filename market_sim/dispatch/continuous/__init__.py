"""Solvers that read the outcomes as a flow network: the barrier method, and HiGHS."""
