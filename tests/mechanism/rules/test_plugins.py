"""Users' own payment rules and windows."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from markets import paper
from typer.testing import CliRunner

import market_sim
from market_sim import (
    InputError,
    MarketModel,
    PaymentRule,
    Payments,
    Window,
    check_rule,
    compare,
    list_rules,
    load_results,
    run,
    standard_settlement,
)
from market_sim.cli.app import app
from market_sim.mechanism.auction import Clearing
from market_sim.mechanism.rules.full import Full

BUILT_IN = [entry["name"] for entries in list_rules().values() for entry in entries]
PLUGIN = '''
import numpy as np
from market_sim import PaymentRule, Payments, Window

class Toll(PaymentRule):
    """A flat fine."""
    amount: float = 0.25
    def settle(self, facts):
        return Payments(facts.vcg_payment, 0, self.amount * facts.outside)

class Narrow(Window):
    size: float = 0.2
    def statistic(self, counts, bid, day):
        return np.abs(counts / day - bid).sum() / 2
    def width(self, day):
        return self.size if day > 10 else np.inf
'''


@pytest.fixture
def plugin(tmp_path):
    (path := tmp_path / "mine.py").write_text(PLUGIN)
    return path


def liars(**terms):
    return paper(count=2, **terms).replace({"fleet.strategy": "misreport"})


def ledger(scenario, days=90, **options):
    return run(scenario, days=days, ledger=True, **options).ledger.to_frame()


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_rules_and_windows_keep_the_contract(name):
    assert check_rule(name) is None


def test_a_rule_is_usable_by_name_table_class_or_instance(plugin):
    market_sim.load_plugin(plugin)

    class Flat(PaymentRule):
        amount: float = 1

        def settle(self, facts):
            return replace(standard_settlement(facts), penalty=self.amount * facts.outside)

    def fine(scenario, **options):
        return -ledger(scenario, 200, **options)["penalty"].min()

    forms = ["toll", "toll:amount=3", {"name": "toll", "amount": 2}, Flat, Flat(amount=4)]
    assert [fine(liars(payments=form)) for form in forms] == [0.25, 3, 2, 1, 4]
    assert fine(liars(payments=Flat).replace({"mechanism.payments.amount": 5})) == 5
    assert fine(liars(), settlement=Flat(amount=6)) == 6
    assert liars(payments="toll").mechanism.payments == "toll"


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("payments", "ful", "unknown payment rule 'ful'; did you mean 'full'"),
        ("payments", "cdf", "it is a window"),
        ("payments", "toll:amuont=2", "unknown parameter 'amuont'; it takes: amount"),
        ("payments", "toll:amount=high", "amount = 'high': use a number"),
        ("payments", 3, "give a payment rule by name"),
        ("window", "paper:gamma=0.2", "use a finite value above 0.5"),
    ],
)
def test_bad_names_and_parameters(plugin, key, value, message):
    market_sim.load_plugin(plugin)
    with pytest.raises(InputError, match=message):
        paper(**{key: value})


def test_a_windows_parameter_follows_the_key_of_its_name():
    by_key, by_table = (liars(false_alarm=0.3), liars(window="calibrated:false_alarm=0.3"))
    assert ledger(by_key).equals(ledger(by_table)) and not ledger(by_key).equals(ledger(liars()))
    both = by_table.replace({"mechanism.false_alarm": 0.2})
    assert "mechanism.false_alarm has no effect" in run(both, days=1).summary()[-1]


def test_a_window_inside_a_rule_gives_the_same_days_by_steps_and_by_blocks():
    class Inside(PaymentRule):
        def settle(self, facts):
            gap = np.abs(facts.counts / facts.day[..., None] - facts.bids).max(axis=-1)
            return Payments(penalty=gap >= facts.rules.window.width(facts.day))

    model = MarketModel(liars(payments=Inside), ledger=True)
    for _ in range(150):
        model.step()
    days = ledger(liars(payments=Inside), 150)
    assert days.equals(model.ledger.to_frame())
    assert days["fined"].equals(days["outside"]) and 0 < days["fined"].mean() < 1


@pytest.mark.parametrize("form", ["one at a time", "arrays", "wrongly broadcast"])
def test_a_window_works_however_it_is_written(form):
    class Own(Window):
        def statistic(self, counts, bid, day):
            if form == "one at a time":
                return max(abs(n / day - p) for n, p in zip(counts, bid, strict=True))
            gaps = np.abs(counts / np.asarray(day)[..., None] - bid)
            return gaps.max(axis=-1) if form == "arrays" else gaps.max()

        def width(self, day):
            library = math if form == "one at a time" else np
            return library.sqrt(library.log(1200 * day * (day + 1)) / (2 * day))

    own, usual = (ledger(liars(window=each), 150) for each in (Own, "calibrated"))
    assert own["fined"].equals(usual["fined"]) and own["fined"].any()
    assert own["window_use"].to_numpy() == pytest.approx(usual["window_use"].to_numpy())


def test_facts_are_computed_only_if_asked_for(monkeypatch):
    class Share(PaymentRule):
        def settle(self, facts):
            return Payments((facts.expected_cost - facts.system_cost)[:, None])

    monkeypatch.setattr(Clearing, "quotes", lambda *_: pytest.fail("an EV was priced"))
    days = ledger(paper(payments=Share))
    assert (days["day_ahead"] + days["system_cost"]).to_numpy() == pytest.approx(6.095914225)


def test_a_function_may_still_edit_its_facts():
    def doubled(facts):
        facts.outside[:] = True
        return standard_settlement(replace(facts, vcg_payment=2 * facts.vcg_payment))

    own, usual = ledger(paper(), 3, settlement=doubled), ledger(paper(), 3)
    assert own["day_ahead"].equals(2 * usual["day_ahead"]) and own["fined"].all()


def rule(settle, **attributes):
    return type("Faulty", (PaymentRule,), {"settle": settle, **attributes})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rule(lambda self, f: setattr(self, "seen", 1)), "may keep no state"),
        (lambda: rule(lambda self, f: f.reports.fill(0)), "read-only"),
        (lambda: rule(lambda self, f: None), "it returned NoneType"),
        (lambda: rule(lambda self, f: Payments(true_up=np.inf)), "true_up is not a finite"),
        (lambda: rule(lambda self, f: Payments(np.random.rand())), "second run"),  # noqa: NPY002
        (lambda: rule(Full.settle, declares=("never_fine",)), "did you mean 'never_fines'"),
        (lambda: type("Slip", (PaymentRule,), {"setle": Full.settle}), "did you mean 'settle'"),
        (lambda: type("Empty", (PaymentRule,), {}), r"define settle\(self, facts\)"),
    ],
)
def test_a_faulty_rule_is_refused_with_the_cause(make, message):
    with pytest.raises(InputError, match=message):
        run(paper(payments=make()), days=3)


@pytest.mark.slow
def test_the_contract_catches_each_kind_of_breach():
    seen = []

    def remembers(self, facts):
        seen.append(1)
        return Payments(len(seen))

    def by_block(self, facts):
        return Payments(facts.reports.cumsum(axis=0))

    def capped(self, facts):
        usual = standard_settlement(facts)
        return replace(usual, penalty=np.minimum(usual.penalty, 1000))

    def favours_late_bids(self, facts):
        return Payments(facts.vcg_payment + (facts.bids[:, -1] > 0.9))

    class Ajar(Window):
        declares = "closes"

        def width(self, day):
            return 0.001 + 3 / np.sqrt(day)

    breaches = [
        (rule(remembers), "second run"),
        (rule(by_block), "by steps than by blocks"),
        (rule(capped, declares=Full.declares), "declares fines_by_schedule, but on day 20,000"),
        (rule(capped, declares=["punishes_lasting_gaps"]), "does not grow faster"),
        (rule(favours_late_bids, declares=["pays_contribution"]), "declares pays_contribution"),
        (Ajar, "declares closes, but reports that differ"),
    ]
    for part, message in breaches:
        with pytest.raises(InputError, match=message):
            check_rule(part)


def test_a_subclass_that_pays_otherwise_inherits_no_declaration():
    class Lenient(Full):
        def settle(self, facts):
            return replace(super().settle(facts), penalty=0)

    assert Lenient.declares == ()
    score = compare(paper(payments=Lenient), "overbid:reports=truthful", days=30, replications=2)
    assert score.strategies[1].gain > 0.01


@pytest.mark.slow
def test_the_commands_take_a_plugins_rule_and_window(plugin, tmp_path):
    def call(line):
        result = CliRunner().invoke(
            app, f"{line} --plugin '{plugin}' --json", catch_exceptions=False
        )
        return json.loads(result.stdout)

    listed = call("rules")
    toll = {"name": "toll", "description": "A flat fine.", "parameters": {"amount": 0.25}}
    assert listed["rules"][-1] == toll | {"declares": []}
    assert listed["windows"][-1]["parameters"] == {"size": 0.2}
    terms = "--set mechanism.payments=toll:amount=2 --set mechanism.window=narrow --days 40"
    line = f"compare {terms} --strategy misreport --replications 1"
    alone = call(f"{line} --out '{tmp_path / 'out'}'")
    assert alone == call(f"{line} --jobs 2")
    own = call(f"run {terms} --set fleet.strategy=misreport")["evs"][0]
    assert own["parts"]["penalty"] == pytest.approx(-2 * own["penalty_days"] / 40) != 0
    assert (tmp_path / "out" / "plugin1-mine.py").read_text() == PLUGIN
    assert str(load_results(tmp_path / "out").scenario.mechanism.payments) == "toll:amount=2"


def test_a_rule_that_logs_its_facts_sees_each_day_once():
    seen = []

    class Logs(PaymentRule):
        def settle(self, facts):
            seen.append(facts.counts)
            return Payments()

    reports = ledger(liars(payments=Logs), 30)["report"].to_numpy().reshape(30, 2)
    assert np.array_equal(np.concatenate(seen), np.eye(6)[reports].cumsum(axis=0))


def test_a_misspelt_attribute_gets_the_right_name_and_no_advice_on_shapes():
    with pytest.raises(InputError, match="'vcg_payments'; did you mean 'vcg_payment'") as caught:
        run(paper(payments=rule(lambda self, facts: Payments(facts.vcg_payments))), days=2)
    assert "broadcast" not in str(caught.value)
    with pytest.raises(InputError, match="'period'; did you mean 'periods'"):
        run(paper(window=type("Slip", (Window,), {"width": lambda self, day: self.period})))
