"""Machine code for each instruction set, linked with module.c into an extension module."""

import hashlib
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from asbc_stream.codec.jit.prebuilt import source_digest
from wheelbuild.kernels import TABLE, Code

GLIBC = "2.28"  # as old as NumPy's wheels allow
# Each machine's variants, as module.c names them, and LLVM's name for the processor.
MACHINES = {
    "x86_64": {"baseline": "x86-64", "avx2": "x86-64-v3"},
    "aarch64": {"baseline": "generic"},
}


def build(code: Code, sources: list[str], machine: str, folder: Path) -> Path:
    """The extension for `machine`. Machine code is kept in `folder` for the next build."""
    folder = folder / machine
    folder.mkdir(parents=True, exist_ok=True)
    objects = [_emit(code.bitcode, machine, variant, folder) for variant in MACHINES[machine]]
    extension = folder / "_kernels.abi3.so"
    with tempfile.TemporaryDirectory() as headers:
        _copy_python_headers(Path(headers))
        Path(headers, "kernels.h").write_text(_header(code, sources))
        compiler = [sys.executable, "-m", "ziglang", "cc", f"--target={machine}-linux-gnu.{GLIBC}"]
        options = ["-O2", "-Wall", "-Werror", "-s", "-shared", "-fPIC", "-fvisibility=hidden"]
        includes = ["-isystem", headers, "-isystem", np.get_include()]
        inputs = [Path(__file__).with_name("module.c"), *objects, "-lm"]
        subprocess.run([*compiler, *options, *includes, *inputs, "-o", extension], check=True)
    return extension


def _emit(bitcode: bytes, machine: str, variant: str, folder: Path) -> Path:
    recipe = bitcode + Path(__file__).read_bytes() + llvmlite.__version__.encode()
    file = folder / f"{variant}-{hashlib.sha256(recipe).hexdigest()[:16]}.o"
    if file.exists():
        return file
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    # LLVM fuses a multiply and an add only where the code allows it, so IEEE kernels stay so.
    target = llvm.Target.from_triple(f"{machine}-unknown-linux-gnu").create_target_machine(
        cpu=MACHINES[machine][variant], opt=3, reloc="pic", codemodel="small"
    )
    module = llvm.parse_bitcode(bitcode)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.get_global_variable(TABLE).name = f"{variant}_{TABLE}"
    for old in folder.glob(f"{variant}-*.o"):
        old.unlink()
    unfinished = file.with_suffix(".part")
    unfinished.write_bytes(target.emit_object(module))
    return unfinished.rename(file)


def _header(code: Code, sources: list[str]) -> str:
    kernels = ", ".join(f'{{"{name}", "{form}"}}' for name, form in code.results.items())
    return (
        f"#define KERNELS {kernels}\n"
        f"#define MOST_RESULT_WORDS {2 * max(map(len, code.results.values()))}\n"
        f'#define SOURCES "{" ".join(sources)}"\n'
        f'#define DIGEST "{source_digest(sources)}"\n'
    )


def _copy_python_headers(folder: Path) -> None:
    """The builder's serve both machines, since the stable ABI is the same on 64-bit Linux."""
    include = Path(sysconfig.get_path("include"))
    if not (include / "Python.h").exists():
        sys.exit(f"Python's headers are not in {include}: install python3-dev")
    shutil.copytree(include, folder, dirs_exist_ok=True)
    # Debian's pyconfig.h only includes the target's own, which is not installed.
    for real in include.parent.glob(f"*-linux-gnu/{include.name}/pyconfig.h"):
        shutil.copy(real, folder)
