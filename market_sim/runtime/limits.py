"""The largest input that is accepted. Anything larger is refused before work starts."""

from numbers import Integral

from market_sim.runtime.errors import InputError

MAX_EVS = 100_000
MAX_PERIODS = 288
MAX_SHOCKS = 1_000
MAX_MENU = 100_000
MAX_SAMPLES = 100_000
MAX_DAYS = 10_000_000
MAX_RECENT_DAYS = 3_660  # of reports that the ISO keeps for a user's rule or window
MAX_REPLICATIONS = 100_000
MAX_SEED = 2**63 - 1
MAX_LEDGER_ROWS = 50_000_000


def whole(name: str, value: int, low: int, high: int) -> int:
    """Return `value` if it is a whole number in low..high."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= value <= high:
        raise InputError(f"{name} = {value!r}: use a whole number from {low:,} to {high:,}")
    return int(value)


def check_format(value: object, readable: int) -> None:
    """The `format` of a scenario or sweep file."""
    if value == readable:
        return
    if isinstance(value, str):
        raise InputError(
            f'format = "{value}" is text, but the format is a number; write format = {readable}, '
            "without quotes"
        )
    later = isinstance(value, Integral) and int(value) > readable
    mend = "upgrade market-sim, or correct it" if later else "correct it"
    raise InputError(f"format = {value!r}, but this release reads format = {readable}; {mend}")
