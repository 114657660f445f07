import pytest
from stacks import put_atoms_in_lanes

import fastsim as fs


@pytest.fixture(params=fs.instruction_sets())
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("FASTSIM_ISA", request.param)
    return request.param


@pytest.fixture(params=["complex64", "complex128"])
def dtype(request):
    return request.param


@pytest.fixture(params=["usual lanes", "atoms in lanes"])
def lanes(request, monkeypatch):
    if request.param == "atoms in lanes":
        put_atoms_in_lanes(monkeypatch)
