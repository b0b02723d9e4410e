"""The sections that the kinds of problem share. The docstrings are the help in an editor."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    WrapValidator,
    model_validator,
)

from fdrun import limits
from fdrun.errors import quote
from fdrun.schema.values import (
    Constant,
    FluxLaw,
    InSpace,
    InTime,
    Law,
    Lowered,
    Number,
    OnEdge,
    RegionText,
    Section,
    Text,
    WallText,
    as_list,
    at_most,
    list_of,
    lowered,
    split,
)


def _shape(value: Any) -> str:
    return "mapping" if isinstance(value, dict | Section) else "scalar"


class Sides(Section):
    inside: InTime
    outside: InTime


Sided = Annotated[
    Annotated[InTime, Tag("scalar")] | Annotated[Sides, Tag("mapping")], Discriminator(_shape)
]


class LawSides(Sides):
    inside: Law
    outside: Law


SidedLaw = Annotated[
    Annotated[Law, Tag("scalar")] | Annotated[LawSides, Tag("mapping")], Discriminator(_shape)
]
LAWS = ("beta", "sigma", "source", "capacity")
"""The keys of a material that may depend on u."""


def _exact_or(value: Any, handler: Any) -> Any:
    return "exact" if lowered(value) == "exact" else handler(value)


Datum = Annotated[OnEdge, WrapValidator(_exact_or)]


class Robin(Section):
    """a u + b du/dn = value"""

    a: InTime
    b: InTime
    value: Datum


class Convection(Section):
    """beta du/dn = h (ambient - u)"""

    h: Law
    """The heat transfer coefficient. It may depend on u."""
    ambient: Datum
    """The temperature of the surroundings."""


def _name(text: str) -> str:
    name = text.strip()
    if not name or len(name) > limits.NAME_CHARACTERS or not name.isprintable():
        raise ValueError(
            f"{quote(text)} cannot be a name. Give 1 to {limits.NAME_CHARACTERS} characters, on "
            "one line."
        )
    return name


Name = Annotated[Text, AfterValidator(_name)]
CONDITION_KEYS = ("dirichlet", "neumann", "robin", "flux", "convection")


class ConditionSpec(Section):
    name: Name | None = None
    """Its flow is reported as flux_NAME. By default its place in the list, from 1."""
    dirichlet: Datum | None = None
    """u on the boundary, or the word `exact`."""
    neumann: Datum | None = None
    """du/dn along the outward normal, or the word `exact`."""
    robin: Robin | None = None
    flux: Annotated[FluxLaw, WrapValidator(_exact_or)] | None = None
    """beta du/dn, the flow per area that enters the body. It may depend on u."""
    convection: Convection | None = None
    where: WallText | None = None
    """The part of the boundary: a region, or left, right, bottom, top, xmin ... zmax."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, key) is not None for key in CONDITION_KEYS) != 1:
            raise ValueError(
                "give exactly one of dirichlet, neumann, robin, flux and convection in each "
                "condition."
            )
        return self


class Jump(Section):
    """Outside minus inside."""

    value: Datum | None = None
    """[u]"""
    flux: Datum | None = None
    """[beta du/dn]"""
    resistance: InSpace | None = None
    """Of a poor contact: u jumps by a further resistance · beta du/dn."""


Velocity = Annotated[list[InTime], list_of(Number), Field(min_length=1, max_length=3)]
COORDINATE_SYSTEMS = ("cartesian", "cylindrical", "spherical")
"""In the order of `Problem.revolution`."""


def _axes(value: Any) -> Any:
    """`[x, y]` is short for `{x: 0, y: 0}`."""
    if isinstance(value, dict):
        return value
    names = [lowered(name) for name in split(value)]
    if not all(name in _AXES for name in names) or len(set(names)) < len(names):
        raise ValueError(
            "expected axes, as in [x, y]; or what u gains along each, as in {x: 1, y: 0}."
        )
    return dict.fromkeys(names, "0")


_AXES = ("x", "y", "z", "r")
_Axis = Literal["x", "y", "z", "r"]
Periodic = Annotated[
    dict[Annotated[_Axis, Lowered], Constant],
    BeforeValidator(_axes, dict[_Axis, Number] | list[_Axis] | str),
]


class MaterialSpec(Section):
    """What a material leaves out comes from the problem."""

    name: Name | None = None
    """By default its place in the list, from 1."""
    where: RegionText | None = None
    """The first material whose `where` holds applies. One without it takes the rest."""
    beta: Law | None = None
    """The conductivity."""
    sigma: Law | None = None
    source: Law | None = None
    exact: InTime | None = None
    velocity: Velocity | None = None


def _two_names(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("expected the names of two materials, as in [steel, wood].")
    return value


class ContactSpec(Section):
    """u(second) - u(first) = resistance · beta du/dn, with n from the first into the second."""

    between: Annotated[list[Name], BeforeValidator(_two_names, list[Number])]
    resistance: InSpace


def _pairs(value: Any) -> Any:
    flat = isinstance(value, list) and not any(isinstance(item, list) for item in value)
    pairs = [value] if flat else value
    if not (
        isinstance(pairs, list)
        and len(pairs) <= 3
        and all(isinstance(pair, list) and len(pair) == 2 for pair in pairs)
    ):
        raise ValueError(
            "expected one [low, high] pair for each of 1 to 3 dimensions, as in "
            "[[-1, 1], [0, 0.5]]. Decimals take a point: 0.5, not 0,5."
        )
    return pairs


def _few_materials(value: Any) -> Any:
    return at_most(limits.MATERIALS, as_list(value))


Conditions = Annotated[list[ConditionSpec], list_of(ConditionSpec), Field(min_length=1)]
Constants = Annotated[list[Constant], list_of(Number), Field(min_length=1)]
Materials = Annotated[
    list[MaterialSpec], list_of(MaterialSpec, _few_materials), Field(min_length=1)
]
Contacts = Annotated[list[ContactSpec], list_of(ContactSpec, _few_materials)]


class ProblemSpec(Section):
    timed: ClassVar[bool] = False
    """Whether its formulas may use t."""
    constants: ClassVar[dict[str, str]] = {}
    """The keys that formulas may use by name, with their defaults."""
    typed_only: ClassVar[tuple[str, ...]] = ()
    """The keys whose defaults are not written out, since typing them can be a mistake."""

    parameters: dict[str, Text] = Field(default_factory=dict)
    """Named constants. Each may use the others."""
    box: Annotated[list[list[Constant]], BeforeValidator(_pairs, list[list[Number] | Number])]
    """One [low, high] pair for each dimension."""
    domain: RegionText | None = None
    """The region to solve in, cut by the box."""


class DiffusionSpec(ProblemSpec):
    """The keys of div(beta grad u) - sigma u, with its materials and walls."""

    coordinates: Annotated[Literal["cartesian", "cylindrical", "spherical"], Lowered] | None = None
    """In a body of revolution x is the radius r. In a cylinder y is the axis z."""
    periodic: Periodic | None = None
    """The axes along which the box repeats: [x, y], or {x: 1, y: 0} for u(high) - u(low)."""
    interface: RegionText | None = None
    """Short for one material, called inside; the rest is outside."""
    materials: Materials | None = None
    contacts: Contacts | None = None
    """Poor contacts between materials."""
    beta: SidedLaw = "1"
    """The conductivity."""
    sigma: SidedLaw = "0"
    velocity: Velocity | None = None
    """One formula for each axis."""
    exact: Sided | None = None
    """Gives errors, and any data left out."""
    source: SidedLaw | None = None
    guess: InSpace | None = None
    """Where Newton's method starts, if beta, sigma, source, flux or h depends on u."""
    jump: Jump | None = None
    boundary: Conditions | None = None
    """One condition, or a list whose first matching `where` wins."""
