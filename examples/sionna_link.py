"""A Sionna downlink in which two stacked metasurfaces replace the precoder and the modulator."""

import numpy as np
import torch
from sionna.phy import channel, config, mapping, ofdm
from sionna.phy.channel import tr38901

from fastsim.adapters.sionna import SimTransmitter, channel_from_response
from fastsim.transmitter import Config, design

PORTS, USERS, SUBCARRIERS, PREFIX = 4, 2, 16, 8
CARRIER, BANDWIDTH, SNR_DB = 28e9, 100e6, 25
FIRST_TAP, LAST_TAP = -2, 6  # The prefix covers them all.
config.seed = 1

grid = ofdm.ResourceGrid(
    14, SUBCARRIERS, BANDWIDTH / SUBCARRIERS, num_streams_per_tx=USERS, cyclic_prefix_length=PREFIX
)
handset = tr38901.AntennaArray(1, 1, "single", "V", "omni", CARRIER)
station = tr38901.AntennaArray(1, PORTS, "single", "V", "omni", CARRIER)
model = tr38901.CDL("C", 10e-9, CARRIER, handset, station, "downlink")

# CDL has one receiver, so each user gets a draw of its own. The users stand still.
paths, delays = model(USERS, grid.num_time_samples + LAST_TAP - FIRST_TAP, BANDWIDTH)
taps = channel.cir_to_time_channel(BANDWIDTH, paths, delays, FIRST_TAP, LAST_TAP, normalize=True)
taps = taps.transpose(0, 1)
response = channel.time_to_ofdm_channel(taps, grid, FIRST_TAP)

system = {"ports": PORTS, "streams": USERS, "subcarriers": SUBCARRIERS, "cp": PREFIX}
settings = Config("ramp", {"system": {**system, "dc": "centre"}, "effort": 0.2})
transmitter = design(settings, channel_from_response(response, time=0))
predicted = transmitter.evaluate(snr_db=SNR_DB)

bits = mapping.BinarySource()([100, 1, USERS, 4 * grid.num_data_symbols])
sent = ofdm.ResourceGridMapper(grid)(mapping.Mapper("qam", 4)(bits))
radiated = SimTransmitter(transmitter, grid)(sent)
propagate = channel.ApplyTimeChannel(grid.num_time_samples, LAST_TAP - FIRST_TAP + 1)
samples = propagate(radiated, taps, 10 ** (-SNR_DB / 10))
received = ofdm.OFDMDemodulator(SUBCARRIERS, FIRST_TAP, PREFIX)(samples).transpose(1, 2)

gains = torch.tensor(predicted.gains.T[:, None, :], dtype=received.dtype, device=received.device)
equalised = received / gains
error_power = (equalised - sent).abs().square().mean(dim=(0, 1, 3), keepdim=True)
demapper = mapping.Demapper("app", "qam", 4, hard_out=True)
decided = demapper(equalised.flatten(-2), error_power.expand_as(equalised).flatten(-2))

measured_db = -10 * np.log10(error_power.squeeze().T.cpu().numpy())
predicted_db = 10 * np.log10(predicted.sinr[0])
print(f"mean SINR: {measured_db.mean():.2f} dB in Sionna, {predicted_db.mean():.2f} dB predicted")
print(f"uncoded 16-QAM BER: {(decided != bits).float().mean():.2g}")
assert np.abs(measured_db - predicted_db).max() < 0.6  # 5 standard errors of 1,400 symbols
