"""Everything that a config names, read from its files."""

from dataclasses import dataclass, field

import numpy as np

from fastsim._base import InputError
from fastsim._readers import SIZE_KEYS, ChannelFile, CodebookFile, names_of, read_codebook, warn_of
from fastsim._storage.configs import read_channels, sizes_of
from fastsim._storage.designs import load_sim2, load_transmitter
from fastsim._storage.sealed import checksum
from fastsim.transmitter import (
    Config,
    Sim2,
    Transmitter,
    following_sim2,
    schedule_of,
    time_convention,
)


@dataclass(frozen=True, eq=False)
class Inputs:
    """The arguments of `fastsim.transmitter.design`. What the config does not name is None."""

    config: Config
    """With the channel file's sizes, where none were stated."""
    channels: ChannelFile | None
    codebook: np.ndarray | None = field(repr=False)
    sim2: Sim2 | None
    warm_start: Transmitter | None
    codebook_file: CodebookFile | None = None
    """How `codebook` was read."""

    def channel(self) -> np.ndarray | None:
        """The draw that `channel.draw` picks, or None for the built-in model."""
        return None if self.channels is None else self.channels.pick(self.config.channel.draw)

    @property
    def digest(self) -> str:
        """A hash of what was read from the files, wherever they lie."""
        digests = digests_of(arrays_read(self))
        return checksum({key: np.array(digest) for key, digest in digests.items()})


def arrays_read(inputs: Inputs) -> dict[str, np.ndarray]:
    """For each config key that names a file."""
    read = {
        "channel.file": None if inputs.channels is None else inputs.channels.draws,
        "codebook.file": inputs.codebook,
        "sim1.warm_start": None if inputs.warm_start is None else inputs.warm_start.sim1.atoms,
        "sim2.reuse": None if inputs.sim2 is None else schedule_of(inputs.sim2).atoms,
    }
    return {key: array for key, array in read.items() if array is not None}


def describe_inputs(inputs: Inputs, *, with_warnings: bool = False) -> list[str]:
    """Lines that say how the files were read. `load_inputs` has issued the warnings already."""
    ours = time_convention(inputs.config)
    lines = [f"Channel: {inputs.channels.reading}"] if inputs.channels else []
    if table := inputs.codebook_file:
        count = len(table.states)
        lines.append(f"Codebook: {count} states, which take the place of bits; {table.reading}")
        verb = "conjugated into" if inputs.config.codebook.conjugate else "taken to be in"
        lines.append(f"The states are {verb} {ours}, like the hops.")
    if inputs.sim2 and (theirs := time_convention(schedule_of(inputs.sim2).config)) != ours:
        lines.append(
            f"SIM2 was designed in {theirs}. It is conjugated and its slots are reversed, which "
            f"gives as good a modulator in {ours}."
        )
    if inputs.warm_start and (theirs := time_convention(inputs.warm_start.config)) != ours:
        lines.append(
            f"The warm start was designed in {theirs}. It is conjugated for {ours}, where it is "
            "only as near as a design for another channel."
        )
    for name, file in (("channel", inputs.channels), ("codebook", inputs.codebook_file)):
        if file and with_warnings:
            lines += [f"Warning: in the {name}, {doubt}." for doubt in file.doubts]
    return lines


def digests_of(arrays: dict[str, np.ndarray]) -> dict[str, str]:
    return {key: checksum({key: array}) for key, array in arrays.items()}


def load_inputs(config: Config) -> Inputs:
    """Read the channel, codebook, warm start and SIM2 that a config names.

    What may not have been read as it was meant draws a `ModelWarning`.
    """
    if not isinstance(config, Config):
        raise InputError(f"load_inputs needs a Config, not {type(config).__name__}")
    channels = None
    if config.channel.file is not None:
        stated = {key: config[key] for key in SIZE_KEYS if config.stated(key)}
        channels = read_channels(config, stated)
        config = config.updated(sizes_of(channels))
    elif config.channel.users is not None:
        raise InputError("channel.users picks among the users of a file; set channel.file too")
    table = _codebook(config)
    if table and config.codebook.file:
        warn_of(table.doubts, config.codebook.file)
    reuse, start = config.sim2.reuse, config.sim1.warm_start
    states = None if table is None else table.states
    sim2 = None if reuse is None else load_sim2(reuse, "sim2.reuse")
    return Inputs(
        following_sim2(config, states, sim2),
        channels,
        states,
        sim2,
        None if start is None else load_transmitter(start, "sim1.warm_start"),
        table,
    )


def _codebook(config: Config) -> CodebookFile | None:
    keys = config.codebook
    if keys.file is None:
        return None
    table = read_codebook(
        keys.file,
        variable=keys.variable,
        phase_unit=keys.phase_unit,
        amplitude_unit=keys.amplitude_unit,
        columns=keys.columns,
        parameter=keys.parameter,
        where=keys.where,
        frequency_hz=keys.frequency_hz,
        carrier_hz=config.system.carrier_hz,
        allow_gain=keys.allow_gain,
    )
    if len(table.states) == 1:
        raise InputError(
            f"{names_of(keys.file)}: {'; '.join([table.reading, *table.doubts])}; an atom needs at "
            "least two states, so give codebook.file a list or a folder of files, one for each"
        )
    return table
