"""Read users' files: channels, codebooks, hops, targets and configs."""

from fastsim.files._arrays import load_array, load_matrices
from fastsim.files._channels import ChannelFile, channels_from_array, load_channels
from fastsim.files._codebooks import load_codebook
from fastsim.files._toml import read_toml

__all__ = [
    "ChannelFile",
    "channels_from_array",
    "load_array",
    "load_channels",
    "load_codebook",
    "load_matrices",
    "read_toml",
]
