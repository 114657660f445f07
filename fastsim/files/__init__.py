"""Read users' files, and save, resume and export designs."""

from fastsim.files._arrays import load_array, load_matrices
from fastsim.files._channels import ChannelFile, channels_from_array, load_channels
from fastsim.files._checkpoint import Checkpoint
from fastsim.files._codebooks import load_codebook
from fastsim.files._config import load_config
from fastsim.files._design import load_design, save_design
from fastsim.files._export import export
from fastsim.files._inputs import Inputs, load_inputs
from fastsim.files._toml import read_toml

__all__ = [
    "ChannelFile",
    "Checkpoint",
    "Inputs",
    "channels_from_array",
    "export",
    "load_array",
    "load_channels",
    "load_codebook",
    "load_config",
    "load_design",
    "load_inputs",
    "load_matrices",
    "read_toml",
    "save_design",
]
