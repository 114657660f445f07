import pytest

import fastsim as fs


@pytest.fixture(params=fs.instruction_sets())
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("FASTSIM_ISA", request.param)
    return request.param


@pytest.fixture(params=["complex64", "complex128"])
def dtype(request):
    return request.param
