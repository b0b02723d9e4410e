"""Blocks as one HTML page that needs no other file, no script and no network."""

import base64
import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fdrun.config.experiment import Experiment
from fdrun.formulas.mathml import identifier, partial, to_mathml
from fdrun.immutable import immutable
from fdrun.report.blocks import PLUS_MINUS, Block, Table, plain
from fdrun.report.html.stacking import stacked
from fdrun.report.text.check import conventions, facts, plan
from fdrun.schema.statement import Fact

if TYPE_CHECKING:
    from jinja2 import Template

_PHONE, _LAPTOP = 42, 105
"""The characters of a table that fit across each."""


@immutable
class Statement:
    """The problem, typeset."""

    equation: str
    facts: Sequence[tuple[Fact, Sequence[str] | None]]
    """Each with its MathML, unless it is shown as text."""
    notes: Sequence[str]


@immutable
class Folded:
    """Blocks that show only when the reader opens them."""

    title: str
    blocks: Sequence[Block]


Part = Block | Statement | Folded


def statement(experiment: Experiment) -> Statement:
    variant = experiment.variant()
    stated = facts(variant, implied=False)
    typeset = [(fact, _typeset(fact)) for fact in [*stated, *plan(experiment)]]
    return Statement(variant.case.equation.mathml, typeset, conventions(variant, stated))


@functools.cache
def template() -> "Template":
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "plain": plain,
        "cell": lambda text: "±" if text == PLUS_MINUS else plain(text),
        "source": lambda picture: _embedded(picture.formats["svg"]),
        "narrow_source": lambda picture: _embedded(stacked(picture)),
        "for_screens": _for_screens,
        "kind": lambda block: type(block).__name__,
    }
    return environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))


def render(
    title: str,
    outcome: str,
    ok: bool,
    body: Sequence[Part],
    provenance: Mapping[str, Any],
    config: str = "",
    *,
    doubtful: bool = False,
) -> str:
    return template().render(
        title=title,
        outcome=outcome,
        ok=ok,
        doubtful=doubtful,
        body=body,
        provenance=provenance,
        config=config,
    )


def _for_screens(table: Table) -> list[tuple[str, list[Table]]]:
    """A table's parts by the class of screen that shows them. A number is never cut off."""

    def parts(characters: int) -> list[Table]:
        return [table] if table.prose else table.split(lambda part: _width(part) <= characters)

    wide, narrow = parts(_LAPTOP), parts(_PHONE)
    return [("any", wide)] if len(wide) == len(narrow) else [("wide", wide), ("narrow", narrow)]


def _width(table: Table) -> float:
    """A long heading is broken between its words."""
    heads = (max(head.split() or [""], key=len) for head in table.head)
    return sum(max(map(len, c)) + 1.3 for c in zip(heads, *table.rows, *table.foot, strict=True))


def _embedded(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def _symbol(text: str) -> str:
    """The left side of a fact, as in `a u + b du/dn`."""

    def token(match: re.Match[str]) -> str:
        if match[1]:
            return '<mspace width="0.17em"/>' + partial(match[1], match[2])
        if match[0] in "[]()+=":
            return f"<mo>{match[0]}</mo>"
        return f"<mn>{match[0]}</mn>" if match[0].isdecimal() else identifier(match[0])

    return "".join(map(token, re.finditer(r"d(\w)/d(\w)|\w+|\S", text)))


def _typeset(fact: Fact) -> list[str] | None:
    terms = to_mathml(fact.tree) if fact.tree else None
    if terms and fact.symbol:
        terms[0] = f"<mrow>{_symbol(fact.symbol)}</mrow><mo>=</mo>{terms[0]}"
    return terms
