"""The build, on two small kernels. `make package` checks the real wheels."""

import importlib.util
import platform
import sys

import numpy as np
import pytest

from asbc_stream import MissingExtraError
from asbc_stream.codec.jit import on_first_use, prebuilt
from tests.wheelbuild import samples
from wheelbuild import extension, kernels

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(platform.system() != "Linux", reason="wheels are for Linux"),
    pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="needs the wheel extra"),
]
SOURCE = "errors.py"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    code = kernels.link([samples.tally, samples.multiply_add])
    file = extension.build(code, [SOURCE], platform.machine(), tmp_path_factory.mktemp("build"))
    return importlib.util.module_from_spec(importlib.util.spec_from_file_location("_kernels", file))


@pytest.fixture(params=["baseline", "avx2"])
def compiled(built, request):
    if request.param not in built.variants:
        pytest.skip(f"this processor has no {request.param}")
    return lambda kernel: prebuilt.Prebuilt(built, request.param).kernel(kernel.py_func, False)


def arguments(grid=None):
    grid = np.arange(-2, 10).reshape(4, 3) if grid is None else grid
    outer = samples.Outer(np.zeros(4, samples.TALLY), samples.Inner(grid, 0.3), (0, 3))
    return outer, np.arange(40).reshape(2, 4, 5) * (1 + 2j), 0.5 - 1j, np.True_


def test_a_kernel_returns_and_writes_what_numbas_does(compiled):
    ours, numbas = arguments(), arguments()
    assert repr(compiled(samples.tally)(*ours)) == repr(samples.tally(*numbas))
    assert ours[0].tallies.tolist() == [(64, 0.3), (2, 0.6), (3, 1.2), (0, 0)]
    assert ours[0].tallies.tolist() == numbas[0].tallies.tolist()


def test_arithmetic_is_not_fused(compiled):
    values = np.random.default_rng(1).normal(size=999)
    expected = values * 0.1 + 3
    assert compiled(samples.multiply_add)(values, c=np.int64(3), b=0.1) is None
    assert values.tobytes() == expected.tobytes()


def test_an_exception_reaches_python(compiled):
    with pytest.raises(ValueError, match="nothing to add to"):
        compiled(samples.multiply_add)(np.zeros(0), 1.0, 1.0)


@pytest.mark.parametrize(
    "grid",
    [
        np.zeros((4, 3)),
        np.zeros((4, 3), ">i8"),
        np.zeros(12, int),
        np.zeros((3, 4), int).T,
        np.frombuffer(bytes(96), int).reshape(4, 3),
        np.frombuffer(bytearray(97), int, offset=1).reshape(4, 3),
        [[0] * 3] * 4,
    ],
    ids=["dtype", "byte order", "dimensions", "strides", "read-only", "unaligned", "list"],
)
def test_the_wrong_array_is_refused(compiled, grid):
    with pytest.raises(TypeError, match="tally: outer is not as annotated"):
        compiled(samples.tally)(*arguments(grid))


def test_the_wrong_call_is_refused(compiled):
    multiply_add, values = compiled(samples.multiply_add), np.ones(2)
    for given, named in [((1.0,), {}), (("1", 1.0), {}), ((1.0,), {"b": 1.0})]:
        with pytest.raises(TypeError):
            multiply_add(values, *given, **named)
    assert values.tolist() == [1, 1]


def test_kernels_are_not_used_once_their_source_changes(built, monkeypatch, tmp_path, caplog):
    (tmp_path / SOURCE).write_bytes((prebuilt.PACKAGE / SOURCE).read_bytes())
    monkeypatch.setattr(prebuilt, "PACKAGE", tmp_path)
    monkeypatch.setitem(sys.modules, prebuilt.EXTENSION, built)
    assert prebuilt.choose_compiler().variant == built.variants[-1]

    (tmp_path / SOURCE).write_text("changed")
    assert prebuilt.choose_compiler() is on_first_use
    assert "has changed" in caplog.text

    (tmp_path / SOURCE).unlink()
    monkeypatch.setitem(sys.modules, on_first_use.__name__, None)
    with pytest.raises(MissingExtraError, match=r"has changed.*numba"):
        prebuilt.choose_compiler()
