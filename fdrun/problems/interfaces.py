"""The conditions between materials.

With n pointing from one material into the other, and [ ] for the second value less the first:

    [u] - resistance · mean(beta du/dn) = g,    [beta du/dn] = q

With no resistance and no data, u and the flux are continuous.
"""

from dataclasses import dataclass, field

import numpy as np

from fdrun.arrays import Floats, Ints, show_point
from fdrun.errors import IllPosedError
from fdrun.immutable import immutable
from fdrun.problems.data import Data


@immutable
class Contact:
    between: tuple[int, int]
    """The two materials, the lower number first."""
    resistance: Data


@immutable
class Coupling:
    """g and q are each the difference of a quantity that has one formula in each material.

    In those formulas, the normal points into the material that is listed later.
    """

    values: Data = field(default_factory=lambda: Data.of("jump", 0))
    """Its difference is g."""
    fluxes: Data = field(default_factory=lambda: Data.of("jump", 0))
    """Its difference is q."""
    contacts: tuple[Contact, ...] = ()
    contact_fluxes: Data | None = None
    """The beta du/dn that goes with `values`, if those are a whole solution and not g itself."""
    within: Data | None = None
    """Its difference adds to the gain across a periodic wall within one material."""

    @property
    def adds_gain(self) -> bool:
        """Whether g lacks what u gains across a periodic wall. A whole solution has that in it."""
        return self.contact_fluxes is None


@dataclass(frozen=True)
class Interface:
    """The conditions at some points between materials."""

    coupling: Coupling
    beta: Data
    points: Floats
    normal: Floats
    """From `side` into `beyond`."""
    side: Ints
    beyond: Ints
    roundoff: Floats

    @property
    def images(self) -> Floats:
        """The same points, as `beyond` has them."""
        return self.points

    def limits(self, data: Data, t: float = 0.0) -> tuple[Floats, Floats]:
        """The limits of data from `side` and from `beyond`."""
        normal = np.where(self.side < self.beyond, self.normal, -self.normal)
        nudge = 16 * self.roundoff * self.normal
        return (
            data.at(self.points, self.side, normal=normal, nudge=-nudge, t=t),
            data.at(self.images, self.beyond, normal=normal, nudge=nudge, t=t),
        )

    def difference(self, data: Data, t: float = 0.0) -> Floats:
        """The limit from the material that is listed later, less that from the other."""
        near, far = self.limits(data, t)
        return np.where(self.side < self.beyond, far - near, near - far)

    def betas(self, t: float = 0.0) -> tuple[Floats, Floats]:
        return self.limits(self.beta, t)

    def resistance(self) -> Floats:
        values = np.zeros(len(self.side))
        first, second = np.minimum(self.side, self.beyond), np.maximum(self.side, self.beyond)
        for contact in self.coupling.contacts:
            which = (first == contact.between[0]) & (second == contact.between[1])
            values[which] = contact.resistance.at(self.points[:, which])
            if np.any(values < 0):
                raise IllPosedError(
                    f"the resistance is {values.min():g} at "
                    f"{show_point(self.points[:, values.argmin()])}. Make it zero or positive.",
                    contact.resistance.key_of(1),
                )
        return values

    def jumps(self, t: float = 0.0) -> tuple[Floats, Floats]:
        """g and q, for the normal from `side` into `beyond`."""
        coupling = self.coupling
        value = self.difference(coupling.values, t)
        if coupling.contacts and coupling.contact_fluxes is not None:
            value -= self.resistance() * np.mean(self.limits(coupling.contact_fluxes, t), axis=0)
        # Turning the normal round changes the sign of g, and leaves q as it is.
        return np.where(self.side < self.beyond, value, -value), self.difference(coupling.fluxes, t)


@dataclass(frozen=True)
class PeriodicWall(Interface):
    """An interface whose far side lies at the opposite wall. It may have one material on both."""

    shift: Floats
    """The step from each point to its image."""
    gain: Floats
    """What `periodic` says that u gains with that step."""

    @property
    def images(self) -> Floats:
        return self.points + self.shift

    def jumps(self, t: float = 0.0) -> tuple[Floats, Floats]:
        (g, q), same = super().jumps(t), self.side == self.beyond
        gain = self.gain
        if self.coupling.within is not None:
            near, far = self.limits(self.coupling.within, t)
            gain = gain + (far - near)
        return np.where(same, gain, g + self.gain * self.coupling.adds_gain), q * ~same
