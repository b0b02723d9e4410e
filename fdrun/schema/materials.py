"""A problem's materials: where each holds, its data, and the conditions between them."""

from dataclasses import replace

from fdrun.errors import KeyPath, nearest, quote
from fdrun.formulas import Formula
from fdrun.geometry.partition import Partition
from fdrun.geometry.region import Region
from fdrun.problems import derived
from fdrun.problems.data import Data
from fdrun.problems.interfaces import Contact, Coupling
from fdrun.schema.builder import Builder
from fdrun.schema.sections import LAWS, DiffusionSpec, Jump, Sides
from fdrun.schema.walls import unique_names


class MaterialsBuilder:
    def __init__(self, builder: Builder, spec: DiffusionSpec) -> None:
        self.builder, self.spec, self.listed = builder, spec, spec.materials or []
        self.names: list[str] = []
        regions: list[Region | None] = []
        if self.listed:
            regions = self._listed_regions()
        elif spec.interface is not None:
            self.names = ["inside", "outside"]
            regions = [builder.region(["interface"], spec.interface)]
        self.partition = Partition(builder.box, tuple(filter(None, regions)))

    def _listed_regions(self) -> list[Region | None]:
        builder, listed = self.builder, self.listed
        if self.spec.interface is not None:
            builder.wrong(
                ["interface"],
                "it is short for one material, so it cannot go with 'materials'. List its region "
                "there, as {name: inside, where: ...}.",
            )
        self.names = unique_names(builder, "materials", [material.name for material in listed])
        for k, material in enumerate(listed[:-1]):
            if material.where is None:
                builder.wrong(
                    ["materials", k + 1],
                    f"{quote(self.names[k + 1])} holds nowhere, because the material before it has "
                    "no 'where' and takes the rest. Put the one without a 'where' last.",
                )
        if listed[-1].where is not None:
            taken = "outside" in map(str.casefold, self.names)
            self.names.append("the rest" if taken else "outside")
        wheres = [material.where or "0 < 1" for material in listed[: len(self.names) - 1]]
        return [builder.region(["materials", k, "where"], text) for k, text in enumerate(wheres)]

    def typed(self, key: str) -> list[tuple[str, Formula] | None]:
        """For each material, where its formula was typed and the formula; None if it has none."""
        builder, common = self.builder, getattr(self.spec, key, None)
        role = "law" if key in LAWS else "field"
        if isinstance(common, Sides):
            if self.spec.interface is not None and not self.listed:
                return [(key, builder.formula([key, side], text, role)) for side, text in common]
            fix = "Give each material its own." if self.listed else "Add one, or give one formula."
            builder.wrong([key], f"inside and outside need an interface. {fix}")
            common = common.inside
        shared = None if common is None else (key, builder.formula([key], common, role))
        found = [shared] * self.partition.count
        for k, material in enumerate(self.listed):
            if (text := getattr(material, key, None)) is not None:
                formula = builder.formula(["materials", k, key], text, role)
                found[k] = f"materials.{k}.{key}", formula
        return found

    def data(self, key: str, default: Data, *, positive: bool = False) -> Data:
        """A key's formula in each material: its own, else the problem's, else the default."""
        typed = self.typed(key)
        if not any(typed):
            return default
        keys, formulas = zip(
            *(own or (key, default.formula(k)) for k, own in enumerate(typed, 1)), strict=True
        )
        return Data(key, formulas, positive=positive, keys=keys)

    def velocity(self) -> tuple[Data, ...]:
        """Along each axis: each material's own, else the problem's, else 0. Empty if all is 0."""
        builder, dimension = self.builder, len(self.builder.box)

        def read(path: KeyPath, texts: list[str] | None) -> list[tuple[str, Formula]]:
            if texts is not None and len(texts) != dimension:
                example = ", ".join(["1", "0", "0"][:dimension])
                builder.wrong(
                    path, f"give one formula for each axis of the box, as in [{example}]."
                )
            texts = [*(texts or ()), "0", "0", "0"][:dimension]
            key = ".".join(map(str, path))
            return [(key, builder.formula([*path, k], t, "field")) for k, t in enumerate(texts)]

        found = [read(["velocity"], self.spec.velocity)] * self.partition.count
        for k, material in enumerate(self.listed):
            if material.velocity is not None:
                found[k] = read(["materials", k, "velocity"], material.velocity)
        components = tuple(
            Data("velocity", tuple(f for _, f in along), keys=tuple(key for key, _ in along))
            for along in zip(*found, strict=True)
        )
        return components if any(data.constant != 0 for data in components) else ()

    def exact(self) -> Data | None:
        """A rest that is not listed may lack one, as it may be empty. The checks see to that."""
        typed = self.typed("exact")
        if not any(typed):
            return None
        for k in range(len(self.listed)):
            if typed[k] is None:
                self.builder.wrong(
                    ["materials", k],
                    f"{quote(self.names[k])} has no 'exact', and another material has. Give it "
                    "one, or give the problem one for all that have none.",
                )
        return self.data("exact", Data.of("exact", 0))

    def coupling(self, beta: Data, exact: Data | None) -> Coupling:
        builder, jump = self.builder, self.spec.jump or Jump()
        if self.spec.jump is not None and self.spec.interface is None:
            fix = "Use 'contacts' for materials." if self.listed else "Add one, or remove it."
            builder.wrong(["jump"], f"a jump has no effect without an interface. {fix}")
        coupling = Coupling(contacts=self._contacts(jump))
        if self.partition.count == 1:
            return coupling

        def typed(key: str, text: str) -> Data:
            formula = builder.formula(["jump", key], text, "edge")
            return Data("jump", (Formula(0), formula), on_edge=True)

        def exact_flux(key: str) -> Data:
            return derived.flux(builder.needed_exact(["jump", key], exact), beta, len(builder.box))

        if jump.value is not None and jump.value != "exact":
            coupling = replace(coupling, values=typed("value", jump.value))
        elif jump.value or exact:
            values = builder.needed_exact(["jump", "value"], exact)
            coupling = replace(coupling, values=values, contact_fluxes=exact_flux("value"))
        if jump.flux is not None and jump.flux != "exact":
            coupling = replace(coupling, fluxes=typed("flux", jump.flux))
        elif jump.flux or exact:
            coupling = replace(coupling, fluxes=exact_flux("flux"))
        return coupling

    def _contacts(self, jump: Jump) -> tuple[Contact, ...]:
        contacts: dict[tuple[int, int], Contact] = {}
        if jump.resistance is not None:
            contacts[1, 2] = Contact((1, 2), self._resistance(["jump"], jump.resistance))
        for k, spec in enumerate(self.spec.contacts or ()):
            path: KeyPath = ["contacts", k]
            resistance = self._resistance(path, spec.resistance)
            first, second = sorted(self._number([*path, "between"], name) for name in spec.between)
            if not first:
                continue
            if first == second:
                self.builder.wrong(path, "it names one material twice. Name two that touch.")
            elif (first, second) in contacts:
                self.builder.wrong(path, "these two materials have a contact already. Keep one.")
            contacts[first, second] = Contact((first, second), resistance)
        return tuple(contacts.values())

    def _resistance(self, path: KeyPath, text: str) -> Data:
        path = [*path, "resistance"]
        formula = self.builder.formula(path, text, "space")
        if (formula.constant or 0) < 0:
            fix = "A resistance cannot be negative: give 0 for a perfect contact, or more."
            self.builder.wrong(path, f"it is {formula.constant:g}. {fix}")
        return Data("resistance", (formula,), keys=(".".join(map(str, path)),))

    def _number(self, path: KeyPath, name: str) -> int:
        """Of the material with this name; 0 if there is none."""
        known = [own.casefold() for own in self.names]
        if name.casefold() in known:
            return known.index(name.casefold()) + 1
        fix = nearest(name, self.names) if self.names else "List the 'materials' first."
        self.builder.wrong(path, f"no material is called {quote(name)}. {fix}")
        return 0
