"""What an audit returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from market_sim.analysis.audit.findings import Findings, TypeVerdict
from market_sim.analysis.audit.learning import Row
from market_sim.analysis.audit.sentences import sentences
from market_sim.analysis.result import Result, frame, plain
from market_sim.scenario.scenario import EVERY_DAY
from strategies.spec import StrategySpec

_PARTS = ("long_run", "finite_horizon", "individual_rationality", "efficiency", "budget")
_LISTS = ("types", "horizons", "learning", "lies_tried")


@dataclass(frozen=True, eq=False)
class Audit(Findings, Result):
    """What `audit` returns.

    Attributes:
        scenario: The market that was studied.
        ev: The EV that was studied, counted from 1.
        days: The length of the contract.
        seed: The seed that was used.
        effort: The scale of the searches that was used.
        long_run: The verdict, and the best lie over endless days.
        finite_horizon: The best lie found for one contract.
        regret: What the EV's strategy in the scenario loses against its best response, in $ a day.
        regret_bracket: Bounds on that regret.
        regret_days: The length of the contract over which it was measured, or None for the long
            run.
        coalition: The best joint lie, or None if it was not asked for.
        individual_rationality: What an honest EV earns.
        efficiency: The system's cost, against the least possible.
        budget: What the ISO saves and pays.
        types: With `each_type`, the verdict for each type of EV.
        horizons: With `horizons`, the gain for each length and window.
        learning: With `learn`, what each learner ends up doing under each rule.
        notes: Warnings and caveats, as sentences.
        warnings: Those of the notes that must be read before the verdict.
        samples: The number of outcomes that were sampled, or 0 if all were counted.
        rule: The name of the payment rule.
        declared: The declarations of the rule and the window on which a proof could rest.
        on_trust: True if any of those is a user's, which was tried but not proved.
        lies_tried: If prices or bids change, the strategies that were played over the contract.
        knows_later_prices: True if the long-run lie was planned with later days in view.
        days_examined: If prices or bids change, the days on which the verdict's bounds rest.
    """

    command = "audit"

    _bids: list[Row] = field(repr=False)
    _stages: list[Row] = field(repr=False)

    @property
    def options(self) -> dict[str, Any]:
        asked = {
            "each_type": bool(self.types),
            "horizons": sorted({point.days for point in self.horizons}),
            "learn": bool(self.learning),
            "coalition": self.coalition and ",".join(map(str, self.coalition.evs)),
            "effort": self.effort != 1 and self.effort,
        }
        always = {"ev": self.ev, "days": self.days, "seed": self.seed}
        return always | {key: value for key, value in asked.items() if value}

    def to_dict(self) -> dict[str, Any]:
        data: Row = {key: getattr(self, key) for key in ("ev", "days", "seed")}
        data |= {key: asdict(getattr(self, key)) for key in _PARTS}
        data |= {key: getattr(self, key) for key in ("regret", "regret_bracket", "regret_days")}
        if self.days_examined is not None:
            data["days_examined"] = self.days_examined
            data["every_day_examined"] = self.long_run.every_day_examined
            data["knows_later_prices"] = self.knows_later_prices
        data |= {"coalition": asdict(self.coalition)} if self.coalition else {}
        data |= {key: list(map(asdict, rows)) for key in _LISTS if (rows := getattr(self, key))}
        return plain(data | {"summary": self.summary(), "notes": self.notes})

    def _figures(self) -> list[Row]:
        """The main figures in $ a day, each with its bounds or its 95% interval."""
        lasting, short = self.long_run, self.finite_horizon
        honest, cost, money = self.individual_rationality, self.efficiency, self.budget
        rows = [
            ("gain in the long run", lasting.gain, lasting.gain_bracket),
            (f"gain over {self.days:,} days", short.gain, short.gain_ci),
            ("honest utility before fines", honest.utility, honest.utility_ci),
            ("honest EV's expected fines", honest.expected_fine, honest.expected_fine_ci),
            ("optimal system cost", cost.optimal_cost, cost.optimal_cost_ci),
            ("simulated system cost", cost.system_cost, cost.system_cost_ci),
            ("ISO's savings", money.savings, money.savings_ci),
            ("ISO's payments", money.payments, money.payments_ci),
            ("ISO's savings less payments", money.surplus, money.surplus_ci),
        ]
        if joint := self.coalition:
            change = (joint.system_cost_change, joint.system_cost_change_ci)
            rows.append(("coalition's gain in the long run", joint.gain, joint.gain_ci))
            rows.append(("coalition's effect on the system cost", *change))
        return [
            {"figure": name, "value": v, "low": low, "high": high} for name, v, (low, high) in rows
        ]

    def _members(self) -> list[Row]:
        if (joint := self.coalition) is None:
            return []
        names = self.scenario.ev_names
        return [
            {"day_type": kind, "ev": ev, "name": names[ev - 1], "gain": gain}
            | {"strategy": StrategySpec.of(table).label}
            for kind, part in (joint.day_types or {EVERY_DAY: joint}).items()
            for ev, gain, table in zip(part.evs, part.member_gains, part.strategies, strict=True)
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        own = TypeVerdict(self.ev, self.scenario.ev_names[self.ev - 1], 1, self.long_run)
        verdicts = [
            {"ev": each.ev, "name": each.name, "count": each.count}
            | {key: getattr(each.long_run, key) for key in ("verdict", "gain", "gain_bracket")}
            | {"sufficient_missed_deadline_cost": each.long_run.sufficient_missed_deadline_cost}
            for each in self.types or [own]
        ]
        tables = {
            "verdicts": verdicts,
            "figures": self._figures(),
            "bids" if self.days_examined is None else "plan": self._bids,
            "horizons": list(map(asdict, self.horizons)),
            "learning": self._stages,
            "coalition": self._members(),
        }
        return {name: frame(rows) for name, rows in tables.items() if rows}

    def summary(self) -> list[str]:
        return sentences(self)
