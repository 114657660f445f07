"""Builds the kernels into fastsim._native. Everything else is in pyproject.toml."""

import itertools
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import PlatformError

KERNELS = Path("kernels")
OLDEST_PYTHON = 3, 11

# No -march: each file of kernels/variants switches on its own instruction set, and the CPU is
# checked at run time. No -ffast-math either: it would change the host's floating-point state.
# The kernels unroll and inline by hand, so -O3 would only take much longer to compile.
CODE_FLAGS = ["-O2", "-ftree-vectorize", "-ffp-contract=fast", "-fno-math-errno", "-Wno-psabi"]
UNIX_FLAGS = ["-std=c++17", "-g0", "-fno-wrapv", "-fvisibility=hidden", "-pthread", *CODE_FLAGS]
CLANG_CL_FLAGS = [
    "/std:c++17",
    "/EHsc",
    # Or templates are parsed last, and their lambdas miss the variant's instruction set.
    "/Zc:twoPhase",
    # Or a mutex crashes if another package has loaded an older C++ runtime first.
    "/D_DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR",
    *(f"/clang:{flag}" for flag in CODE_FLAGS),
]
# Python 3.11 may ask for macOS 10.9, which has no aligned operator new.
SYSTEM_FLAGS = ["-mmacosx-version-min=11.0"] if sys.platform == "darwin" else []
# Passes of GCC's for branching scalar code. They take a tenth of its time here, and gain nothing.
GCC_FLAGS = ["-fno-tree-vrp", "-fno-thread-jumps", "-fno-gcse"]
# For instance the sanitizers. These come last, so they override the flags above.
EXTRA_FLAGS = os.environ.get("FASTSIM_BUILD_FLAGS", "").split()


class KernelBuild(build_ext):
    """Compiles the sources of one extension side by side, which setuptools does not."""

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            self._use_clang_cl()
            extension.extra_compile_args = CLANG_CL_FLAGS + EXTRA_FLAGS
        else:
            own = GCC_FLAGS if self._is_gcc() else []
            extension.extra_compile_args = UNIX_FLAGS + own + SYSTEM_FLAGS + EXTRA_FLAGS
            extension.extra_link_args = ["-pthread", *SYSTEM_FLAGS, *EXTRA_FLAGS]
        compile_sources, begun = self.compiler.compile, itertools.count(1)

        def compile_in_parallel(sources: list[str], **options: Any) -> list[str]:
            def compile_one(source: str) -> str:
                count = f"{next(begun)} of {len(sources)}"
                sys.stdout.write(f"Compiling the kernels, {count}: {Path(source).stem}\n")
                sys.stdout.flush()
                return compile_sources([source], **options)[0]

            # The dearest first, so that no core is left alone with one of them at the end.
            ordered = sorted(sources, key=lambda source: "variants" not in source)
            with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
                return list(pool.map(compile_one, ordered))

        self.compiler.compile = compile_in_parallel
        super().build_extension(extension)

    def _is_gcc(self) -> bool:
        """By what it says of itself, since even `g++` may be Clang."""
        command = getattr(self.compiler, "compiler_so_cxx", self.compiler.compiler_so)
        try:
            answer = subprocess.run([*command, "--version"], capture_output=True)
        except OSError:  # The first compilation says that it is missing.
            return False
        return b"Free Software Foundation" in answer.stdout

    def copy_extensions_to_source(self) -> None:
        # Python would prefer an earlier release's build, which is named for one version.
        for earlier in Path("fastsim").glob("_native.cpython-*"):
            earlier.unlink()
        super().copy_extensions_to_source()

    def _use_clang_cl(self) -> None:
        """Microsoft's own compiler lacks the vector extensions. Its headers and linker serve."""
        if not self.compiler.initialized:
            self.compiler.initialize()
        # Visual Studio keeps its own copy beside its other tools, off the user's PATH.
        folders = os.pathsep.join([os.environ["PATH"], getattr(self.compiler, "_paths", "")])
        self.compiler.cc = shutil.which("clang-cl", path=folders)
        if not self.compiler.cc:
            raise PlatformError(
                'the kernels need clang-cl: add "C++ Clang tools for Windows" in the Visual Studio '
                "Installer, or put LLVM on the PATH"
            )


def files(*patterns: str) -> list[str]:
    return [path.as_posix() for pattern in patterns for path in sorted(KERNELS.glob(pattern))]


native = Extension(
    "fastsim._native",
    sources=files("variants/*.cpp", "bindings/*.pyx", "bindings/*.cpp", "losses/*.cpp", "*.cpp"),
    depends=[*files("**/*.hpp", "bindings/*.px[di]"), "fastsim/include/fastsim.h"],
    include_dirs=[KERNELS.as_posix(), "fastsim/include"],
    language="c++",
    define_macros=[("Py_LIMITED_API", "0x{:02x}{:02x}0000".format(*OLDEST_PYTHON))],
    py_limited_api=True,
)

if __name__ == "__main__":
    setup(
        ext_modules=cythonize([native], build_dir="build", include_path=["kernels/bindings"]),
        cmdclass={"build_ext": KernelBuild},
        options={"bdist_wheel": {"py_limited_api": "cp{}{}".format(*OLDEST_PYTHON)}},
    )
