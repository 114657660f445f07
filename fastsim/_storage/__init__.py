"""Our own files: run folders, designs, checkpoints and exports."""

# ruff: noqa: F401 (what is imported here is what the package offers)
from fastsim._storage.atoms import load_two_ports
from fastsim._storage.checkpoint import Checkpoint, checkpoint_seconds
from fastsim._storage.configs import (
    PATH_KEYS,
    anchored,
    config_text,
    load_config,
    make_config,
    sizes_of,
    without_preset,
)
from fastsim._storage.designs import DESIGN, load_design, load_sim2, save_design, save_sim2
from fastsim._storage.exports import export
from fastsim._storage.folders import claim_folder, contents, free_inner_lock
from fastsim._storage.inputs import Inputs, arrays_read, describe_inputs, load_inputs
from fastsim._storage.origins import active_instruction_sets, notify_if_mixed, own_origin
from fastsim._storage.runs import Record, RunFolder, require_storable, strict_json
from fastsim._storage.sealed import VERSION, Damaged, checksum, damage_means, require_known_version
