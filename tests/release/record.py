"""Records a new release, once. Run it with a clean checkout of that release first on the path.

Beforehand, give `fixtures/VERSION` its inputs: `scenarios/`, `sweeps/` and `cases.toml`, which
lists the markets whose numbers are kept and the commands whose folders are.
"""

import contextlib
import io
import json
import re
import tomllib
from pathlib import Path

import surface
from PIL import Image

import market_sim
from market_sim.output.plots import style

RELEASE = market_sim.__version__
HOME = surface.FIXTURES.resolve() / RELEASE


def write(name, data):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items())
    with (HOME / f"{name}.json").open("xb") as file:  # fails rather than write one again
        file.write(f"{{\n{lines}\n}}\n".encode())


def examples_in_docs():
    root = Path(market_sim.__file__).parents[1]
    pages = [root / "README.md", *sorted(root.glob("docs/*.md"))]
    block = re.compile(r"^```python\n(.*?)^```", re.M | re.S)
    return {page.name: found for page in pages if (found := block.findall(page.read_text("utf-8")))}


def thumbnail(figure, kind, render=style.render):
    """Only a picture's name is checked, so the PNG is kept small and the other formats empty."""
    if kind != "png":
        return b""
    image, small = Image.open(io.BytesIO(render(figure, kind))).convert("RGB"), io.BytesIO()
    image.thumbnail((120, 120))
    image.quantize(8).save(small, "png")
    return small.getvalue()


def save_folders(commands):
    style.render = thumbnail
    for command, words in commands.items():
        surface.printed(command, *words, "--out", f"folders/{command}")
    for pattern in ("*.svg", "*.pdf", ".market-sim-lock"):
        for path in Path("folders").rglob(pattern):
            path.unlink()
    cells = Path("folders/sweep/.market-sim-cells").read_bytes().splitlines(keepends=True)
    Path("folders/unfinished").mkdir()
    Path("folders/unfinished/.market-sim-cells").write_bytes(b"".join(cells[:2]))


def main():
    cases = tomllib.loads((HOME / "cases.toml").read_text("utf-8"))
    write("exports", surface.exports())
    write("flags", surface.flags())
    write("docs", examples_in_docs())
    write("answers", {name: surface.answer(name) for name in surface.ANSWERS})
    for case in cases["numbers"].values():
        case["numbers"] = surface.numbers(RELEASE, case, case.pop("commands", ["solve", "run"]))
    write("numbers", cases["numbers"])
    sweeps = sorted(HOME.glob("sweeps/*.toml"))
    write("sweeps", {path.stem: market_sim.sweep(path, jobs=1).to_dict() for path in sweeps})
    with contextlib.chdir(HOME):
        save_folders(cases["folders"])


if __name__ == "__main__":
    main()
