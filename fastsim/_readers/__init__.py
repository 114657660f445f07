"""Other people's files: arrays, channels, atom tables and TOML.

Imports run one way: codebooks and channels use tables, then arrays, then the modules up here.
"""

# ruff: noqa: F401 (what is imported here is what the package offers)
from fastsim._readers.arrays.load import load_array, load_matrices
from fastsim._readers.arrays.npy import NUMPY_METHODS
from fastsim._readers.channels.inference import SIZE_KEYS, USERS_FIX
from fastsim._readers.channels.load import ChannelFile, channels_from_array, load_channels
from fastsim._readers.codebooks.load import CodebookFile, load_codebook, read_codebook
from fastsim._readers.codebooks.touchstone import Networks, read_two_ports
from fastsim._readers.diagnostics import warn_of
from fastsim._readers.source import names_of, open_source
from fastsim._readers.text import read_text
from fastsim._readers.toml import MAX_CONFIG_BYTES, read_toml
