"""A factorisation that runs out of room is a failed run, and is never called singular."""

import numpy as np
import pytest
from scipy import sparse

from fdrun.errors import IllPosedError
from fdrun.solvers import direct

FAULTS = [
    RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc() at line 173 in file memory.c"),
    SystemError("gstrf was called with invalid arguments"),
    MemoryError(),
]


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: type(fault).__name__)
def test_a_failed_allocation_is_out_of_memory(cli, monkeypatch, fault):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(direct, "splu", fail)
    result = cli("convergence", "circle-poisson", "--methods=mcq", "--ladder=12", "--no-plots")
    assert result.exit_code == 1
    assert "out of memory" in result.stderr
    assert "singular" not in result.stderr


def test_a_zero_pivot_is_singular():
    with pytest.raises(IllPosedError, match="singular"):
        direct.factorise(sparse.csr_array(np.ones((2, 2))))
