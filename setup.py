"""Builds the kernels into fastsim._native. Everything else is in pyproject.toml."""

import hashlib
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
# Passes of GCC's for branching scalar code. They take an eighth of its time here, and gain nothing.
GCC_FLAGS = ["-fno-tree-vrp", "-fno-thread-jumps", "-fno-gcse"]
# For instance the sanitizers. These come last, so they override the flags above.
EXTRA_FLAGS = os.environ.get("FASTSIM_BUILD_FLAGS", "").split()
# For `make demo`: leaves out the variants that this CPU would not choose. A later build adds them.
FOR_THIS_CPU = bool(os.environ.get("FASTSIM_BUILD_FOR_THIS_CPU"))
OBJECTS = Path("build", "objects")


class KernelBuild(build_ext):
    """Compiles the sources of one extension side by side, which setuptools does not."""

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            self._use_clang_cl()
            extension.extra_compile_args = CLANG_CL_FLAGS + EXTRA_FLAGS
        else:
            own = GCC_FLAGS if b"Free Software Foundation" in self._ask("--version") else []
            extension.extra_compile_args = UNIX_FLAGS + own + SYSTEM_FLAGS + EXTRA_FLAGS
            extension.extra_link_args = ["-pthread", *SYSTEM_FLAGS, *EXTRA_FLAGS]
        variants = self._variants_for_this_cpu() if FOR_THIS_CPU else []
        extension.sources = [
            source
            for source in extension.sources
            if not variants
            or "variants" not in source
            or Path(source).stem.startswith(tuple(variants))
        ]
        compile_sources, begun = self.compiler.compile, itertools.count(1)
        kept = self._folder_for_objects(extension) if self.editable_mode or self.inplace else None

        def compile_in_parallel(sources: list[str], **options: Any) -> list[str]:
            def compile_one(source: str) -> str:
                count = f"{next(begun)} of {len(sources)}"
                sys.stdout.write(f"Compiling the kernels, {count}: {Path(source).stem}\n")
                sys.stdout.flush()
                if source.endswith("dispatch.cpp") and variants:
                    macro = "FASTSIM_WIDEST_BUILT", "64" if "avx512" in variants else "32"
                    return compile_sources([source], **options | {"macros": [macro]})[0]
                if not (kept and "variants" in source):
                    return compile_sources([source], **options)[0]
                if not (own := kept / f"{Path(source).stem}.o").exists():
                    shutil.copy(compile_sources([source], **options)[0], own.with_suffix(".part"))
                    own.with_suffix(".part").replace(own)
                return str(own)

            # The dearest first, so that no core is left alone with one of them at the end.
            ordered = sorted(sources, key=lambda source: "variants" not in source)
            with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
                return list(pool.map(compile_one, ordered))

        self.compiler.compile = compile_in_parallel
        super().build_extension(extension)

    def _command(self) -> list[str]:
        names = "compiler_so_cxx", "compiler_so"
        return next(filter(None, (getattr(self.compiler, name, None) for name in names)), [])

    def _ask(self, *arguments: str) -> bytes:
        """What the compiler says of itself, since even `g++` may be Clang."""
        try:
            return subprocess.run([*self._command(), *arguments], capture_output=True).stdout
        except OSError:  # The first compilation says that it is missing.
            return b""

    def _variants_for_this_cpu(self) -> list[str]:
        """None if that is in doubt, or if the portable ones are all that it can run."""
        macros = self._ask("-march=native", "-dM", "-E", "-x", "c++", os.devnull).split()
        if b"__AVX2__" not in macros or b"__FMA__" not in macros:
            return []
        return ["avx2", "avx512"] if b"__AVX512DQ__" in macros else ["avx2"]

    def _folder_for_objects(self, extension: Extension) -> Path:
        """Named for all that the variants depend on, so that a checkout compiles each only once."""
        digest = hashlib.sha256(repr([self._command(), extension.extra_compile_args]).encode())
        digest.update(self._ask("--version"))
        for path in files("**/*.hpp", "variants/*.cpp"):
            digest.update(Path(path).read_bytes())
        folder = OBJECTS / digest.hexdigest()[:16]
        if not folder.exists():
            shutil.rmtree(OBJECTS, ignore_errors=True)
            folder.mkdir(parents=True)
        return folder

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
    sources=files("**/*.cpp", "bindings/*.pyx"),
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
