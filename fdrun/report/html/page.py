"""Blocks as one HTML page that needs no other file, no script and no network."""

import base64
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fdrun.config.experiment import Experiment
from fdrun.formulas.mathml import identifier, partial, to_mathml
from fdrun.report.blocks import Block, Picture, plain
from fdrun.report.text.check import conventions, facts, plan
from fdrun.schema.statement import Fact


@dataclass(frozen=True)
class Statement:
    """The problem, typeset."""

    equation: str
    facts: Sequence[tuple[Fact, Sequence[str] | None]]
    """Each with its MathML, unless it is shown as text."""
    notes: Sequence[str]


def statement(experiment: Experiment) -> Statement:
    variant = experiment.variant()
    stated = facts(variant, implied=False)
    typeset = [(fact, _typeset(fact)) for fact in [*stated, *plan(experiment)]]
    return Statement(variant.case.equation.mathml, typeset, conventions(variant, stated))


def render(
    title: str,
    outcome: str,
    ok: bool,
    body: Sequence[Block | Statement],
    provenance: Mapping[str, Any],
    config: str = "",
) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"plain": plain, "source": _source, "kind": lambda b: type(b).__name__}
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(
        title=title, outcome=outcome, ok=ok, body=body, provenance=provenance, config=config
    )


def _source(picture: Picture) -> str:
    suffix, kind = ("svg", "svg+xml") if "svg" in picture.formats else ("png", "png")
    return f"data:image/{kind};base64,{base64.b64encode(picture.formats[suffix]).decode()}"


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
