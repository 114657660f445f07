"""Builds the kernels into fastsim._native. Everything else is in pyproject.toml."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("kernels")

# No -march: each file of kernels/variants switches on its own instruction set, and the CPU is
# checked at run time. No -ffast-math either: it would change the host's floating-point state.
FLAGS = [
    "-std=c++17",
    "-O3",
    "-g0",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-wrapv",
    "-fvisibility=hidden",
    "-pthread",
    "-Wno-psabi",
]
# For instance the sanitizers. These come last, so they override the flags above.
EXTRA_FLAGS = os.environ.get("FASTSIM_BUILD_FLAGS", "").split()


class ParallelBuild(build_ext):
    """Compiles the sources of one extension side by side, which setuptools does not."""

    def build_extensions(self) -> None:
        compile_sources = self.compiler.compile

        def compile_in_parallel(sources: list[str], **options: Any) -> list[str]:
            with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
                return list(pool.map(lambda one: compile_sources([one], **options)[0], sources))

        self.compiler.compile = compile_in_parallel
        super().build_extensions()


def files(*patterns: str) -> list[str]:
    return [path.as_posix() for pattern in patterns for path in sorted(KERNELS.glob(pattern))]


native = Extension(
    "fastsim._native",
    sources=files("_native.pyx", "variants/*.cpp", "*.cpp"),
    depends=[*files("**/*.hpp", "*.pxd"), "fastsim/include/fastsim.h"],
    include_dirs=[KERNELS.as_posix()],
    language="c++",
    extra_compile_args=FLAGS + EXTRA_FLAGS,
    extra_link_args=["-pthread", *EXTRA_FLAGS],
)

setup(
    ext_modules=cythonize([native], build_dir="build", include_path=[KERNELS.as_posix()]),
    cmdclass={"build_ext": ParallelBuild},
)
