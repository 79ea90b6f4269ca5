"""A platform wheel: the pure one, with the extension and without the need for Numba."""

import contextlib
import re
import tempfile
from pathlib import Path

from hatchling.build import build_wheel
from wheel.wheelfile import WheelFile

from asbc_stream.codec.jit.prebuilt import EXTENSION, PACKAGE
from wheelbuild.extension import GLIBC

PURE = "py3-none-any"


def pack(extension: Path, machine: str, folder: Path) -> Path:
    tag = f"cp311-abi3-manylinux_{GLIBC.replace('.', '_')}_{machine}"
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        with contextlib.chdir(PACKAGE.parent):
            name = build_wheel(scratch)
        path = folder / name.replace(PURE, tag)
        with WheelFile(Path(scratch, name)) as pure, WheelFile(path, "w") as wheel:
            wheel.write(extension, EXTENSION.replace(".", "/") + ".abi3.so")
            for item in pure.infolist():
                data = pure.read(item)
                if item.filename.endswith(".dist-info/METADATA"):
                    data = re.sub(rb"Requires-Dist: numba\b[^;\n]*\n", b"", data)
                elif item.filename.endswith(".dist-info/WHEEL"):
                    data = data.replace(b"Purelib: true", b"Purelib: false")
                    data = data.replace(PURE.encode(), tag.encode())
                if item.filename != pure.record_path:
                    wheel.writestr(item, data)
    return path
