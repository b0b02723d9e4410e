"""Every form of a boundary condition as a u + b du/dn = value."""

from fdrun.errors import KeyPath, quote
from fdrun.formulas import Formula
from fdrun.problems import derived
from fdrun.problems.boundary import Condition, ConditionKind
from fdrun.problems.data import Data
from fdrun.schema.builder import Builder
from fdrun.schema.sections import ConditionSpec

FROM_EXACT = [ConditionSpec.model_construct(dirichlet="exact")]
"""What a problem with no `boundary` has."""


def build_conditions(
    builder: Builder, specs: list[ConditionSpec] | None, beta: Data, exact: Data | None
) -> tuple[Condition, ...]:
    if specs is None and exact is None and builder.walls_optional:
        return ()
    if specs is None and exact is None:
        fix = "Add 'boundary: {dirichlet: 0}', or 'exact'."
        builder.wrong([], f"there is no boundary condition. {fix}")
        return ()
    specs = specs or FROM_EXACT
    for k, spec in enumerate(specs[:-1]):
        if spec.where is None:
            builder.wrong(
                ["boundary", k + 1],
                "this condition has no effect, because the one before it has no 'where'. "
                "Put the condition without a 'where' last.",
            )
    names = unique_names(builder, "boundary", [spec.name for spec in specs])
    return tuple(
        _condition(builder, ["boundary", k], spec, name, beta, exact)
        for k, (spec, name) in enumerate(zip(specs, names, strict=True))
    )


def unique_names(builder: Builder, key: str, typed: list[str | None]) -> list[str]:
    """The names of a list's items. One with no name is called by its place, from 1."""
    names, seen = [name or str(k) for k, name in enumerate(typed, 1)], set()
    for k, name in enumerate(names):
        if name.casefold() in seen:
            fix = "Give each its own name. To give one name to two regions, join them with 'or'."
            builder.wrong([key, k, "name"], f"the name {quote(name)} is taken. {fix}")
        seen.add(name.casefold())
    return names


def _condition(
    builder: Builder, path: KeyPath, spec: ConditionSpec, name: str, beta: Data, exact: Data | None
) -> Condition:
    def typed(text: str, role: str = "field") -> Data:
        return Data("boundary", (builder.formula(path, text, role),), on_edge=True)

    kind: ConditionKind
    if spec.robin:
        kind, a, b, text = "robin", typed(spec.robin.a), typed(spec.robin.b), spec.robin.value
    elif spec.convection:
        kind, a, b, text = "robin", typed(spec.convection.h, "law"), beta, spec.convection.ambient
        if (a.constant or 0) < 0:
            fix = "Heat flows from hot to cold, so give a positive number."
            builder.wrong([*path, "convection", "h"], f"it is {a.constant:g}. {fix}")
    elif spec.flux is not None:
        kind, a, b, text = "neumann", typed("0"), beta, spec.flux
    elif spec.neumann is not None:
        kind, a, b, text = "neumann", typed("0"), typed("1"), spec.neumann
    else:
        kind, a, b, text = "dirichlet", typed("1"), typed("0"), spec.dirichlet or ""

    if text == "exact":
        known = builder.needed_exact(path, exact)
        value = derived.boundary_value(known, a, b, len(builder.box))
    else:
        factor = a.formulas[0] if spec.convection else Formula(1)
        value = typed(text, "flux").map(lambda formula: formula * factor)
    return Condition(kind, a, b, value, builder.region([*path, "where"], spec.where, "wall"), name)
