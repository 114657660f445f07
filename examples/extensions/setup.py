"""Builds each C and Cython file of the current folder into a module that can call fastsim."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

import fastsim

extensions = [
    Extension(source.stem, [source.name], include_dirs=[fastsim.get_include()])
    for source in (*Path().glob("*.c"), *Path().glob("*.pyx"))
]
# Cython searches sys.path for capi.pxd, and an editable install need not be on it.
packages = str(Path(fastsim.__file__).parents[1])
setup(ext_modules=cythonize(extensions, include_path=[packages], build_dir="build"))
