"""The manual's configs, code, commands and links work as shown, each page in a folder of its own.

A `yaml` or `python` block whose first line is `# NAME.yaml` or `# NAME.py` is saved as that.
Other `python` blocks are run. In a `console` block each `$ fdrun` line is run, and each line under
it but `...` must be part of the real output, spacing aside. Other blocks are only shown.
"""

import re
import shlex
import textwrap
from functools import reduce
from pathlib import Path
from urllib.parse import unquote

import pytest

from fdrun import limits
from fdrun.cli import main
from fdrun.config import schema
from fdrun.config.loading import load
from fdrun.formulas.functions import ARGUMENTS
from fdrun.geometry.grid import Grid
from fdrun.kinds import KINDS
from fdrun.schema.sections import ConditionSpec, MaterialSpec

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def squeezed(text):
    return " ".join(text.split())


def run_console(cli, block):
    for session in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = session.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        if program != "fdrun":
            continue
        target = arguments.pop() if arguments[-2:-1] == [">"] else None
        result = cli(*(arguments[:-1] if target else arguments))
        status = 2 if shown and shown[0].startswith("error:") else 0
        assert result.exit_code == status, f"{command}\n{result.output}"
        if target:
            Path(target).write_text(result.stdout, encoding="utf-8")
        for line in shown:
            if line.strip() != "...":
                assert squeezed(line) in squeezed(result.output), f"{command}\n{result.output}"


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_examples_work_as_shown(cli, page):
    variables = {"__name__": "__main__"}
    for _, language, indented in BLOCK.findall(text_of(page)):
        block = textwrap.dedent(indented)
        file = re.match(r"# ([\w.-]+\.(?:yaml|py))\n", block)
        if file and language in ("yaml", "python"):
            Path(file[1]).write_text(block, encoding="utf-8")
        if file and language == "yaml":
            result = cli("check", file[1])
            assert result.exit_code == 0, result.output
        elif language == "python" and not file:
            exec(compile(block, page, "exec"), variables)
        elif language == "console":
            run_console(cli, block)


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", path.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_local_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text_of(page)))
    prose = re.sub(r"\n\n(?: {4}.*\n)+", "\n", prose)  # Indented code.
    for link in re.findall(r"(?:\]\(|src=\")(?![a-z]+:)([^)\"\s]+)(?:\)| ?\")", prose):
        name, _, anchor = unquote(link).partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_plugin_page_shows_the_example_in_full():
    assert text_of("examples/cubic.py") in text_of("docs/plugins.md")


def test_every_attribute_promised_to_plugins_exists():
    problem = load("circle-poisson").variant().case.problem
    cut = problem.cut(Grid.over(problem.box, 10))
    objects = {"problem": problem, "cut": cut, "crossings": cut.crossings, "line": cut.line(3)}
    promised = re.findall(rf"`({'|'.join(objects)})\.([\w.]+)", text_of("docs/plugins.md"))
    assert len(promised) > 20
    for owner, path in promised:
        assert reduce(getattr, path.split("."), objects[owner]) is not None


def test_the_manual_has_every_key_option_function_and_limit():
    text = "\n".join(map(text_of, PAGES[1:]))
    words = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    kinds = (kind.schema for kind in KINDS.values())
    sections = (schema.Config, schema.Expectation, ConditionSpec, MaterialSpec, *kinds)
    keys = {key for section in sections for key in section.model_fields}
    parameters = (parameter for command in main.commands.values() for parameter in command.params)
    options = {p.opts[0] for p in parameters if p.param_type_name == "option"}
    assert keys | options | set(ARGUMENTS) <= words
    sizes = [size for name, size in vars(limits).items() if name.isupper() and type(size) is int]
    assert all(f"| {size:,} " in text for size in sizes)
