"""What a precoder and a modulator deliver over a channel, whatever hardware makes them."""
