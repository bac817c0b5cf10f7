"""What a payment rule and a window declare about themselves, and what follows for the audit."""

from collections.abc import Iterable

OF_RULES = (
    "pays_nothing",
    "pays_contribution",
    "no_true_up",
    "evens_out_energy",
    "prices_reports",
    "never_fines",
    "fines_by_schedule",
    "punishes_lasting_gaps",
)
OF_WINDOWS = ("closes",)
_IMPLIES = {
    "pays_nothing": ("no_true_up", "never_fines"),
    "fines_by_schedule": ("punishes_lasting_gaps",),
}


def _declares(name: str) -> property:
    return property(lambda names: name in names)


class Declarations(frozenset[str]):
    """The declared names that no trial has refuted. Ask the properties, and not for the names."""

    @classmethod
    def implied_by(cls, names: Iterable[str]) -> "Declarations":
        return cls(each for name in names for each in (name, *_IMPLIES.get(name, ())))

    pays_nothing = _declares("pays_nothing")
    pays_contribution = _declares("pays_contribution")  # the day-ahead payment is VCG's
    no_true_up = _declares("no_true_up")  # so the EV keeps any charge for free
    evens_out_energy = _declares("evens_out_energy")  # the true-up is E[U] − U
    prices_reports = _declares("prices_reports")  # it is E[U] − U + q* − B(report)
    never_fines = _declares("never_fines")
    fines_by_schedule = _declares("fines_by_schedule")  # J_p(l) on each day outside the window
    punishes_lasting_gaps = _declares("punishes_lasting_gaps")  # a fine outgrows the days
    closes = _declares("closes")  # the window does, on any lasting gap between reports and bid

    @property
    def fixes_fines(self) -> bool:
        """Whether an EV's own bid and reports give the size of every fine."""
        return self.never_fines or self.fines_by_schedule

    @property
    def fixes_payments(self) -> bool:
        """Whether an EV's pay, but for the size of a fine, follows from its own facts alone."""
        return (
            (self.pays_contribution or self.pays_nothing)
            and (self.no_true_up or self.evens_out_energy or self.prices_reports)
            and (self.never_fines or self.punishes_lasting_gaps)
        )

    @property
    def fixes_long_run(self) -> bool:
        """Whether its long-run fines are known too. If not, the audit must simulate its pay."""
        return self.fixes_payments and (self.never_fines or self.closes)

    @property
    def has_true_up(self) -> bool:
        """Whether a true-up cancels the worth of the day's charge, unless a deadline is missed."""
        return self.fixes_long_run and not self.no_true_up

    @property
    def enforces_bid(self) -> bool:
        """Whether reports that do not follow the bid are fined without limit."""
        return self.fixes_long_run and not self.never_fines

    @property
    def gain_is_saving(self) -> bool:
        """Whether a strategy whose reports are distributed as φ gains at most q*(θ) − q*(φ).

        Fines see to that, by making φ its bid. So does a price on each report: the plan for one bid
        is feasible for any other, so reports cost at least the optimum for their own distribution.
        """
        return self.has_true_up and (self.enforces_bid or self.prices_reports)

    @property
    def pays_by_bid(self) -> bool:
        """Whether a punctual EV's day is worth what its bid contributes, whatever it reports, and
        only a window ties its bids to its reports."""
        return self.enforces_bid and self.pays_contribution and self.evens_out_energy

    @property
    def best_bid_matches_reports(self) -> bool:
        """Whether a search needs only the lies that bid the distribution of their reports."""
        return self.enforces_bid or self.gain_is_saving

    @property
    def memoryless(self) -> bool:
        """Whether nothing is carried from day to day, so that the horizon does not matter."""
        return self.fixes_long_run and self.never_fines

    @property
    def pays_as_in_paper(self) -> bool:
        """Whether the rule is `full` in all three parts, so that its accounts need no dispatch."""
        return self.pays_contribution and self.evens_out_energy and self.fines_by_schedule
