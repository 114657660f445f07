"""A program that was written against a release keeps working: the interface may only grow."""

import json

import pytest
from promises import interface
from promises.samples import RELEASES

from fastsim.transmitter import Config

PROMISED = {each: json.loads((each.folder / "interface.json").read_text()) for each in RELEASES}


def accepts_every_call(old, new):
    """Old parameters keep their names, defaults and places, and new ones are optional."""

    def table(parameters):
        parts = (each.partition("=") for each in parameters)
        return {name.removeprefix("*"): default for name, _, default in parts}

    positional = [list(table(p for p in each if p[0] != "*")) for each in (old, new)]
    old, new = table(old), table(new)
    return (
        positional[1][: len(positional[0])] == positional[0]
        and all(name in new and default in ("", new[name]) for name, default in old.items())
        and all(default or name in old or name[0] in ".*" for name, default in new.items())
    )


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["a=0", "b=1", "c=2", "*d=3", "**more"], True),
        (["a", "b=1"], False),
        (["a", "*b=1", "*c=2"], False),
        (["a", "d=0", "b=1", "*c=2"], False),
        (["a", "b=5", "*c=2"], False),
        (["a", "b=1", "*c=2", "*d"], False),
    ],
)
def test_the_rule_for_signatures(new, accepted):
    assert accepts_every_call(["a", "b=1", "*c=2"], new) == accepted


# Their constructors take private objects, so no user calls them.
RETURNED = ("Sim1", "Sim2", "Transmitter")


@pytest.mark.parametrize("module", [*interface.MODULES, *interface.OPTIONAL_MODULES])
def test_names_and_signatures(release, module):
    if module in interface.OPTIONAL_MODULES:
        pytest.importorskip(interface.OPTIONAL_MODULES[module])
    old, new = PROMISED[release]["names"][f"fastsim{module}"], interface.names(module)
    # A property may become a plain attribute, and the next test looks for those.
    owners = PROMISED[release]["attributes"]
    on_objects = {f"{owner}.{name}" for owner in owners for name in owners[owner]}
    assert not old.keys() - new.keys() - {name for name in on_objects if old.get(name) is None}
    changed = {
        name: (was, new[name])
        for name, was in old.items()
        if was is not None and name not in RETURNED and not accepts_every_call(was, new[name])
    }
    assert not changed


def test_attributes(release):
    now = interface.attributes(release.folder / "runs/ramp")
    for owner, names in PROMISED[release]["attributes"].items():
        assert not set(names) - set(now[owner]), owner


def test_flags(release):
    now = interface.flags()
    for command, flags in PROMISED[release]["flags"].items():
        assert flags.items() <= now[command].items(), command


def test_config_keys_and_defaults(release):
    for preset, old in PROMISED[release]["config"].items():
        config = Config() if preset == "ramp" else Config(preset)
        # The hops' time convention was a wrong result, outside the paper's own preset.
        corrected = {"hardware.conjugate": repr(preset != "paper")}
        assert {key: repr(config[key]) for key in old} == old | corrected, preset


def test_the_c_header(release):
    old, new = PROMISED[release]["header"], interface.header()
    assert new["struct"][: len(old["struct"])] == old["struct"]
    for part in ("constants", "functions"):
        assert not set(old[part]) - set(new[part])
