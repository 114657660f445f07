"""OFDM's conventions, its rounded tones, and the multi-user channel."""
