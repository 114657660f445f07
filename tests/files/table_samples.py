"""Tables of one atom's four states, and checks on how they were read."""

import csv
import io

import numpy as np
from numpy.testing import assert_allclose

from fastsim import InputError

MODULI, DEGREES = np.array([0.9, 0.8, 0.7, 0.6]), np.array([10, 100, -170, -80])
DECIBELS = 20 * np.log10(MODULI)
STATES = MODULI * np.exp(1j * np.deg2rad(DEGREES))
POLAR = ["Mag (dB)", "Phase (deg)"]
FOUR = list(zip(DECIBELS.tolist(), DEGREES.tolist(), strict=True))


def text_of(*rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def beside(columns, parts=POLAR):
    """The four states, with more columns on their left."""
    rows = zip(*columns.values(), *zip(*FOUR, strict=True), strict=True)
    return text_of([*columns, *parts], *rows)


def crossed(name, values, key="State", labels=(0, 1, 2, 3)):
    """The four states at the first value, and others at the rest."""
    rows = [
        (label, value, db, deg + 45 * turn)
        for label, (db, deg) in zip(labels, FOUR, strict=True)
        for turn, value in enumerate(values)
    ]
    return text_of([key, name, *POLAR], *rows)


def assert_four_states(atom):
    assert_allclose(atom.states, STATES)
    assert not atom.doubts


def said_of(read, *texts, **options):
    """The warnings, or the refusal."""
    try:
        return " ".join(read(*texts, **options).doubts)
    except InputError as error:
        return str(error)
