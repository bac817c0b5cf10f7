"""The examples in the docs run, the numbers beside them are right, and links lead somewhere."""

import re
import runpy
import sys
import tomllib
import types
from pathlib import Path

import pytest

import market_sim

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def unsupported(text, outputs):
    """The decimals quoted beside a page's Python blocks that their `outputs` do not bear out.

    A number is quoted in a block's comments, or in the paragraph after it. It must be one that the
    block printed, rounded to the digits quoted, or one that the page's code so far states.
    """
    found, code = [], ""
    examples = re.findall(r"^```python\n((?s:.*?))^```\n*((?:(?![#|]|```).+\n)*)", text, re.M)
    for (block, after), output in zip(examples, outputs, strict=True):
        code += re.sub(r"#.*", "", block)
        stated, printed = decimals(code), decimals(output)
        for quoted in decimals(" ".join([*re.findall(r"#.*", block), after])):
            digits = len(quoted.partition(".")[2])
            rounded = [round(float(each), digits) for each in printed]
            if float(quoted) not in [*rounded, *map(float, stated)]:
                found.append(quoted)
    return found


def decimals(text):
    return re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", text.replace("−", "-"))


@pytest.mark.parametrize(
    ("output", "wrong"),
    [("0.4600001 -0.84", []), ("0.47 -0.84", ["0.46"]), ("0.46 0.84", ["-0.8"])],
)
def test_a_misquoted_number_is_caught(output, wrong):
    page = "```python\nshow(0.19)  # 0.46\n```\n\nAt 0.19 it\nis −0.8.\n\nElsewhere, 7.5.\n"
    assert unsupported(page, [output]) == wrong


EXAMPLES = [page for page in PAGES if blocks(page, "python") and page.name != "tutorial.md"]


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("docs_example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    outputs = []
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), vars(module))
        outputs.append(capsys.readouterr().out)
    assert not unsupported(page.read_text("utf-8"), outputs)
    if page.name == "recipes.md":  # its table of rules is checked too, as one paragraph
        rows = re.findall(r"^\| `.*", page.read_text("utf-8"), re.M)
        assert not unsupported(f"```python\n```\nRows: {' '.join(rows)}\n", ["".join(outputs)])


@pytest.mark.slow
def test_the_tutorial_runs_as_a_notebook(tmp_path):
    jupytext = pytest.importorskip("jupytext")
    from nbclient import NotebookClient

    notebook = jupytext.read(ROOT / "docs/tutorial.md")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    assert sum("image/png" in each.get("data", ()) for each in outputs) == 4
    assert not [each for each in outputs if "Warning" in each.get("text", "")]
    shown = [
        " ".join(o.get("text") or o.get("data", {}).get("text/plain", "") for o in cell.outputs)
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]
    assert not unsupported((ROOT / "docs/tutorial.md").read_text("utf-8"), shown)


@pytest.mark.parametrize(
    "text", blocks(ROOT / "docs/scenario.md", "toml"), ids=["plain", "day types"]
)
def test_scenario_examples_solve(text):
    assert market_sim.solve(market_sim.Scenario.from_dict(tomllib.loads(text))).expected_cost > 0


def test_the_quoted_answer_is_what_solve_prints():
    assert blocks(ROOT / "docs/commands.md", "text") == [f"{market_sim.solve()}\n"]


@pytest.mark.slow
def test_the_quoted_comparison_is_what_compare_prints():
    lies = ["underbid", "overbid:reports=truthful", "overbid:share=0.5,reports=truthful"]
    (quoted,) = blocks(ROOT / "docs/comparing.md", "text")
    assert str(market_sim.compare("paper", lies)).startswith(quoted)


def test_recipes_are_short_and_use_only_public_names():
    for block in blocks(ROOT / "docs/recipes.md", "python"):
        assert len(block.splitlines()) < 25
        assert not re.search(r"\._|(from|import) (market_sim\.|agents|strategies)", block)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_public_name_is_documented_and_loads():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    listed = re.findall(r"^::: market_sim\.(\w+)$", text, re.M)
    assert sorted(listed) == market_sim.__all__
    for name in market_sim.__all__:
        assert getattr(market_sim, name).__doc__
        assert re.search(rf"[`.]{name}\b", re.sub(r"(?m)^:::.*", "", text)), name


def test_the_example_1_experiment(capsys):
    runpy.run_path(ROOT / "experiments/example1.py", run_name="__main__")
    costs = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert costs == [2, 2.1, 1.9, 10, 1.9]


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["marginal", "scoring"])
def test_the_congestion_experiments_joint_lie_pays_in_the_simulator(rule, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments")
    best_lies = runpy.run_path(ROOT / "experiments/congestion.py")["best_lies"]
    ev = {"capacity_kwh": 12, "power_kw": 7, "deadline_pmf": [0, 0, 1], "bus": "a", "need_kwh": 6}
    tables = {
        "grid": {"demand_kwh": [10] * 3, "generator_price": [20, 30, 90], "reserve_price": 200},
        "mechanism": {"payments": rule},
        "buses": [{"name": "a"}],
        "lines": [{"from": "grid", "to": "a", "limit_kw": 3}],
    }
    honest = market_sim.Scenario.from_dict(tables | {"fleet": [ev, ev]})
    _, _, gain, lie = best_lies(honest)
    absent = {"true": 0, "always": 0, "never": 1}
    lies = [{"name": "fixed", "absent": absent[bid], "report_map": [1, 2, r]} for bid, (r,) in lie]
    lying = honest.replace({"fleet": [ev | {"strategy": each} for each in lies]})
    before, after = (
        sum(ev.mean_utility for ev in market_sim.run(each, days=1).evs) for each in (honest, lying)
    )
    assert gain > 0.5 and after - before == pytest.approx(gain, abs=1e-4)
