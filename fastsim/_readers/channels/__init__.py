"""Channel arrays from other tools, and which role each of their axes has."""
