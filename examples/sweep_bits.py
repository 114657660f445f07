"""How many phase bits does a small transmitter need? A sweep from Python."""

from fastsim.sweeps import sweep

config = {"system": {"ports": 3, "streams": 2, "subcarriers": 4}, "effort": 0.05, "snr_db": 30}
result = sweep(config, {"bits": [1, 3, 6], "draws": 5}, progress=True)  # out= adds CSV and plots
assert not result.failed, result.failed[0].error

rates = [row for row in result.summary() if row["metric"] == "physical.spectral_efficiency"]
for row in rates:
    print("{bits} bits: {mean:.1f} bit/s/Hz (95% interval {low:.1f} to {high:.1f})".format(**row))
assert rates[0]["mean"] < rates[-1]["mean"]
