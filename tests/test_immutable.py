import pickle
from dataclasses import FrozenInstanceError, field, replace
from functools import cached_property

import pytest

from fdrun.immutable import immutable


@immutable
class Span:
    low: float
    high: float = 1.0
    note: str = field(default="", compare=False, repr=False)

    @cached_property
    def length(self):
        return self.high - self.low


def test_a_record_compares_hashes_and_prints_by_its_fields():
    assert Span(0) == Span(0, 1, "same") != Span(0, 2) != (0, 2)
    assert len({Span(0), Span(0, note="same"), Span(1)}) == 2
    assert repr(Span(0, note="hidden")) == "Span(low=0, high=1.0)"


def test_a_record_is_copied_and_not_changed():
    span = pickle.loads(pickle.dumps(Span(0.25)))
    assert (span.length, replace(span, high=2).length) == (0.75, 1.75)
    for name in ("low", "high", "new"):
        with pytest.raises(FrozenInstanceError):
            setattr(span, name, 3)
    with pytest.raises(FrozenInstanceError):
        del span.low
