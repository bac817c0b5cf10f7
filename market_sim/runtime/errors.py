"""Errors that the user can mend. The command line shows them without a traceback."""


class InputError(ValueError):
    """A file, key or argument is wrong. The message names it and the mend."""


class SolverError(InputError):
    """The market is infeasible or unbounded, or no solver can take it as it is."""


class TooLargeError(SolverError):
    """The market is past a solver's limit. The message gives its size and the way out."""


class InfeasibleError(SolverError):
    """Every dispatch breaks a ban on some possible day."""
