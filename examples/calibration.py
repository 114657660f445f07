"""From a file of measured responses to a controller's codewords. The measurements are simulated."""

import matplotlib.pyplot as plt
import numpy as np

import fastsim as fs
from fastsim.transmitter import Config, as_built, design, random_channel, refit

config, rng = Config("direct", {"bits": 6}), np.random.default_rng(0)
channel = random_channel(config)
nominal = design(config, channel)
model = nominal.sim1.stack

# The stand-in for a laboratory: atoms that err by 10 degrees, measured 16 times at 30 dB
# through cables that lose 20 dB.
built = model.replace(atom_gains=np.exp(1j * np.radians(10) * rng.normal(size=model.size)))
settings = fs.reference.quantize(nominal.sim1.atoms + rng.normal(0, 0.5, (16, model.size)), 6)
clean = 0.1 * built.response(settings)
noise = rng.normal(0, np.sqrt(np.mean(abs(clean) ** 2) / 2e3), (*clean.shape, 2)) @ [1, 1j]
np.savez("measurements.npz", phases=settings, responses=clean + noise)

data = [fs.files.load_array("measurements.npz", variable=name) for name in ("phases", "responses")]
learned = fs.calibrate(model, *data, instrument=True)
calibrated = refit(nominal, channel, stack=learned.stack)
fs.files.export(calibrated, "codewords.csv", overwrite=True)
print(f"simulated data, held out: {learned.nominal_residual:.1%} off, then {learned.residual:.2%}")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
left.plot(np.angle(built.atom_gains, deg=True), np.degrees(learned.phase_errors), ".", markersize=2)
left.set(xlabel="True phase error (degrees)", ylabel="Learned (degrees)")
designs = {"on the model": nominal, "as built": as_built(nominal, stack=built)}
designs["calibrated"] = as_built(calibrated, stack=built)
rates = [each.evaluate(snr_db=30).spectral_efficiency[0] for each in designs.values()]
print(", ".join(f"{name}: {rate:.1f} bit/s/Hz" for name, rate in zip(designs, rates, strict=True)))
assert rates[2] > 0.9 * rates[0] > rates[1]
right.bar(list(designs), rates)
right.set(ylabel="Rate at 30 dB (bit/s/Hz)")
figure.savefig("calibration.png")
