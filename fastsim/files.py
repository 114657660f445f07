"""Read users' files, and save, resume and export designs."""

from fastsim._readers import (
    ChannelFile,
    CodebookFile,
    channels_from_array,
    load_array,
    load_channels,
    load_codebook,
    load_matrices,
    read_codebook,
    read_toml,
)
from fastsim._storage import (
    Checkpoint,
    Inputs,
    export,
    load_config,
    load_design,
    load_inputs,
    load_two_ports,
    save_design,
)

__all__ = [
    "ChannelFile",
    "Checkpoint",
    "CodebookFile",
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
    "load_two_ports",
    "read_codebook",
    "read_toml",
    "save_design",
]
