import functools
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.special import erfc

from fastsim import InputError, ModelWarning
from fastsim.files import channels_from_array
from fastsim.transmitter import Config, design

if find_spec("sionna"):
    import torch
    from sionna.phy import channel, config, mapping, ofdm
    from sionna.phy.channel import tr38901

    from fastsim.adapters.sionna import SimTransmitter, channel_from_response

needs_sionna = pytest.mark.skipif(not find_spec("sionna"), reason="Sionna is not installed")
PORTS, USERS, PREFIX, SYMBOLS = 3, 2, 4, 10
FIRST_TAP, LAST_TAP = -1, 3
DOUBLE = {"precision": "double"}


def settings(preset="ramp", **system):
    sizes = {"ports": PORTS, "streams": USERS, "subcarriers": 8, "cp": PREFIX, "dc": "centre"}
    quick = {"sim1.layers": 3, "sim2.layers": 3, "effort": 0.05}
    return Config(preset, {"system": sizes | system, **quick})


def resource_grid(fft_size=8, **changes):
    options = {"num_streams_per_tx": USERS, "cyclic_prefix_length": PREFIX} | changes
    return ofdm.ResourceGrid(SYMBOLS, fft_size, 100e6 / fft_size, **options, **DOUBLE)


class Link:
    """Sionna's CDL channel and receiver, around a design for that channel."""

    def __init__(self, preset, count, **grid_options):
        config.seed = count
        self.grid = grid = resource_grid(count, **grid_options)
        arrays = [
            tr38901.AntennaArray(1, size, "single", "V", "omni", 28e9, **DOUBLE)
            for size in (1, PORTS)
        ]
        model = tr38901.CDL("C", 5e-9, 28e9, *arrays, "downlink", **DOUBLE)
        impulse = model(USERS, grid.num_time_samples + LAST_TAP - FIRST_TAP, grid.bandwidth)
        taps = channel.cir_to_time_channel(grid.bandwidth, *impulse, FIRST_TAP, LAST_TAP, True)
        self.taps = taps.transpose(0, 1)
        response = channel.time_to_ofdm_channel(self.taps, grid, FIRST_TAP)
        self.response = response
        gains = channel_from_response(response, time=0, resource_grid=grid)
        self.transmitter = design(settings(preset, subcarriers=count), gains)

    def receive(self, sent, noise=None, accounting="physical"):
        radiated = SimTransmitter(self.transmitter, self.grid, accounting=accounting)(sent)
        propagate = channel.ApplyTimeChannel(radiated.shape[-1], self.taps.shape[-1], **DOUBLE)
        demodulate = ofdm.OFDMDemodulator(self.grid.fft_size, FIRST_TAP, PREFIX, **DOUBLE)
        return demodulate(propagate(radiated, self.taps, noise)).transpose(1, 2)

    def send_qpsk(self, snr_db, accounting):
        """The predicted and the measured SINR, and the BER."""
        config.seed = 5
        bits = mapping.BinarySource(**DOUBLE)([400, 1, USERS, 2 * self.grid.num_data_symbols])
        symbols = mapping.Mapper("qam", 2, **DOUBLE)(bits)
        sent = ofdm.ResourceGridMapper(self.grid, **DOUBLE)(symbols)
        figures = self.transmitter.evaluate(accounting, snr_db=snr_db)
        received = self.receive(sent, 10 ** (-snr_db / 10), accounting)
        equalised = received / torch.tensor(figures.gains.T[:, None, :])
        measured = 1 / (equalised - sent).abs().square().mean(dim=(0, 1, 3)).T.numpy()
        demap = mapping.Demapper("app", "qam", 2, hard_out=True, **DOUBLE)
        wrong = demap(equalised.flatten(-2), torch.tensor(1.0, dtype=torch.float64)) != bits
        return figures.sinr[0], measured, wrong.numpy()


link_for = functools.cache(Link)
LINKS = [("ramp", 8), ("ramp", 7), ("tiled", 6), ("paper", 8)]


def test_the_ideal_modulator_gives_sionnas_stored_waveform(outside_data):
    stored = np.load(outside_data / "sionna_ofdm.npz")
    ports, _, count = stored["grid"].shape
    identity = np.broadcast_to(np.eye(ports), (count, ports, ports))

    def error(dc):
        transmitter = design(
            settings(ports=ports, streams=ports, subcarriers=count, dc=dc), identity
        )
        blocks = transmitter.transmit(stored["grid"].transpose(1, 2, 0), accounting="digital")
        # The ports share a power of 1, where Sionna's modulator gives that to each.
        waveform = np.sqrt(ports) * blocks.reshape(-1, ports).T
        return np.abs(waveform - stored["waveform"]).max()

    assert error("centre") < 1e-12
    assert error("first") > 0.1


@needs_sionna
@pytest.mark.parametrize(("preset", "count"), LINKS)
def test_each_symbol_arrives_as_the_effective_operator_says(preset, count, rng):
    link = link_for(preset, count)
    sent = rng.standard_normal((2, 1, USERS, SYMBOLS, count, 2)).view(complex)[..., 0]
    received = link.receive(torch.tensor(sent)).numpy()
    sent, received = (np.moveaxis(x, 2, -1).reshape(-1, count * USERS) for x in (sent, received))
    assert np.abs(received - sent @ link.transmitter.effective_operator().T).max() < 1e-10


@needs_sionna
@pytest.mark.parametrize(("preset", "count"), LINKS)
def test_the_measured_sinr_is_the_predicted_one(preset, count):
    predicted, measured, _ = link_for(preset, count).send_qpsk(20, "physical")
    assert np.abs(measured / predicted - 1).max() < 5 / np.sqrt(400 * SYMBOLS)


@needs_sionna
@pytest.mark.parametrize(("accounting", "snr_db"), [("digital", 6), ("physical", 0)])
def test_the_ber_is_that_of_qpsk_where_noise_dominates(accounting, snr_db):
    sinr, _, wrong = link_for("ramp", 8).send_qpsk(snr_db, accounting)
    theory = erfc(np.sqrt(sinr / 2)).mean() / 2
    assert wrong.mean() == pytest.approx(theory, abs=5 * np.sqrt(theory / wrong.size))


@needs_sionna
@pytest.mark.parametrize("batch", [(), (0,), (2, 3)])
def test_precision_and_batch_axes_are_kept(batch):
    link = link_for("ramp", 8)
    block = SimTransmitter(link.transmitter, link.grid)
    for dtype in (torch.complex64, torch.complex128):
        samples = block(torch.ones(*batch, 1, USERS, SYMBOLS, 8, dtype=dtype).conj())
        assert samples.shape == (*batch, 1, PORTS, link.grid.num_time_samples)
        assert samples.dtype == dtype


@needs_sionna
def test_a_response_is_read_as_the_file_reader_reads_it(rng):
    response = rng.standard_normal((3, 2, 2, 1, 5, 1, 8, 2)).view(complex)[..., 0]
    expected = channels_from_array(response, layout="sionna").pick(2)
    for given in (response, torch.tensor(response)):
        assert np.array_equal(channel_from_response(given, batch=2), expected)


@needs_sionna
@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 2, 1, 1, 3, 1, 8), {}, "pass batch= from 0 to 1"),
        ((1, 2, 1, 1, 3, 4, 8), {}, "pass time= from 0 to 3"),
        ((1, 2, 1, 1, 3, 4, 8), {"time": 4}, "time must be from 0 to 3"),
        ((1, 2, 1, 2, 3, 1, 8), {}, "one transmitter"),
        ((8, 2, 3), {}, "must have shape"),
    ],
)
def test_an_unclear_response_is_refused(shape, options, message):
    with pytest.raises(InputError, match=message):
        channel_from_response(torch.ones(shape), **options)


@needs_sionna
@pytest.mark.parametrize(
    "change",
    [{"fft_size": 16}, {"cyclic_prefix_length": 2}, {"num_streams_per_tx": 1}, {"num_tx": 2}],
)
def test_a_resource_grid_of_other_sizes_is_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        SimTransmitter(link_for("ramp", 8).transmitter, resource_grid(**change))


@needs_sionna
def test_a_design_with_dc_first_is_refused():
    with pytest.raises(InputError, match=r'system\.dc="centre"'):
        SimTransmitter(design(settings(dc="first")), resource_grid())


@needs_sionna
def test_a_bad_grid_is_refused():
    block = SimTransmitter(link_for("ramp", 8).transmitter, resource_grid())
    good = torch.ones(1, 1, USERS, SYMBOLS, 8, dtype=torch.complex64)
    for grid, message in [
        (good.mT, "must have shape"),
        (good.numpy(), "torch.Tensor"),
        (good * np.nan, "NaN"),
        (good.clone().requires_grad_(), "no gradients"),
    ]:
        with pytest.raises(InputError, match=message):
            block(grid)
    with torch.autograd.forward_ad.dual_level(), pytest.raises(InputError, match="no gradients"):
        block(torch.autograd.forward_ad.make_dual(good, good))


def test_a_missing_package_names_the_install_command():
    code = "import sys; sys.modules['sionna'] = None; import fastsim.adapters.sionna"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[sionna]"' in run.stderr.splitlines()[-1]


@needs_sionna
@pytest.mark.parametrize("preset", ["ramp", "direct"])
def test_a_grid_of_64_with_guards_and_a_null_dc(preset):
    link = Link(preset, 64, num_guard_carriers=(5, 6), dc_null=True)
    used = np.isin(np.arange(64), [*range(5, 32), *range(33, 58)])
    assert np.array_equal(link.transmitter.channel.any(axis=(1, 2)), used)
    effective = channel_from_response(link.response[..., used], time=0, resource_grid=link.grid)
    assert np.array_equal(effective, link.transmitter.channel)

    config.seed = 5
    symbols = mapping.QAMSource(2, **DOUBLE)([100, 1, USERS, link.grid.num_data_symbols])
    sent = ofdm.ResourceGridMapper(link.grid, **DOUBLE)(symbols)
    figures = link.transmitter.evaluate(snr_db=20)
    equalised = link.receive(sent, 0.01)[..., used] / torch.tensor(figures.gains[used].T[:, None])
    measured = 1 / (equalised - sent[..., used]).abs().square().mean(dim=(0, 1, 3)).T.numpy()
    assert measured == pytest.approx(figures.sinr[0, used], rel=0.2)
    with pytest.raises(InputError, match="uses subcarrier 0, but it is a guard"):
        SimTransmitter(link.transmitter, resource_grid(64))


@needs_sionna
def test_a_design_in_the_papers_time_convention_draws_a_warning():
    with pytest.warns(ModelWarning, match="would fail"):
        SimTransmitter(design(settings("paper")), resource_grid())
