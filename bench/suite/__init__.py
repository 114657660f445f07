"""The asv suite. It uses only fastsim's public API, so that it can measure any release."""
