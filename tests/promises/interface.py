"""The public interface of whichever fastsim is imported, as plain data."""

import argparse
import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import numpy as np

import fastsim as fs
from fastsim import _cli, files, sweeps, transmitter

MODULES = ("", ".files", ".reference", ".sweeps", ".transmitter")
OPTIONAL_MODULES = {f".adapters.{name}": name for name in ("numba", "torch", "sionna")}
_PROTOCOLS = {
    *("__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"),
    *("__eq__", "__hash__"),
}


def parameters(function):
    """Each as "name", "*name" if it takes only a keyword, and with "=default" if it has one."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(each.kind.name, "")
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def names(module):
    """Each public function and method with its parameters, and anything else with None."""
    loaded, found = importlib.import_module(f"fastsim{module}"), {}
    for name in loaded.__all__:
        value = getattr(loaded, name)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        has_parameters = inspect.isroutine(value) or (inspect.isclass(value) and not is_error)
        found[name] = parameters(value) if has_parameters else None
        if is_error:
            found |= {f"{name} is a {base.__name__}": None for base in value.__mro__[1:-3]}
        elif inspect.isclass(value):
            found |= {f"{name}.{member}": entry for member, entry in _members(value)}
    return found


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("fastsim")]
    for name in sorted({name for base in ours for name in vars(base)}):
        if not name.startswith("_") or (name in _PROTOCOLS and getattr(cls, name)):
            value = getattr(cls, name)
            is_method = inspect.isroutine(value) and callable(value) and name not in _PROTOCOLS
            yield name, parameters(value) if is_method else None


def attributes(design):
    """The public attributes of one object of each class, given a design file."""
    plane = fs.Plane.grid(2, 1, pitch=0.5)
    stack, steps = fs.Stack(plane, [plane]), []
    made = files.load_design(design)
    result = sweeps.sweep(made.config, {"bits": [1]})
    rate, phases = fs.SumRate(np.eye(2), 10), np.random.default_rng(0).uniform(0, 6, (40, 2))
    objects = [
        *(rate, fs.MinRate(np.eye(2), 10), fs.Loss(print), fs.TwoPorts(np.eye(2)[None, ::-1])),
        *fs.tolerances(stack, phases[0], rate, trials=2).values(),
        fs.calibrate(stack, phases, stack.response(phases)),
        files.read_codebook(Path(design).parents[1] / "inputs/atom.csv"),
        *(plane, stack, stack.plan(np.eye(2))),
        *(fs.fit(stack, np.eye(2), iterations=2, callback=steps.append), steps[0]),
        *(made, made.config, made.sim1, made.sim2, made.evaluate()),
        transmitter.simulate(made, snr_db=10, blocks=2),
        *transmitter.tolerances(made, trials=2).values(),
        files.load_inputs(made.config),
        files.channels_from_array(made.channel, layout="fastsim"),
        *(result, result.points[0]),
    ]
    return {
        type(each).__name__: [name for name in dir(each) if not name.startswith("_")]
        for each in objects
    }


def flags():
    """For each command, what each option or argument takes."""
    (commands,) = (a for a in _cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            (action.option_strings or [action.dest])[-1]: f"{type(action).__name__} {action.nargs}"
            for action in parser._actions
        }
        for name, parser in commands.choices.items()
    }


def config_defaults(preset):
    config, found = transmitter.Config(preset), {}
    for name, value in vars(config).items():
        if dataclasses.is_dataclass(value):
            found |= {f"{name}.{key}": repr(each) for key, each in vars(value).items()}
        elif not name.startswith("_"):
            found[name] = repr(value)
    return found


def header():
    """The C header's struct members in order, its constants, and its functions' declarations."""
    text = Path(fs.get_include(), "fastsim.h").read_text()
    text = " ".join(re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL).split())
    struct = re.search(r"struct fastsim_plan \{(.*?)\};", text)[1]
    return {
        "struct": [member.strip() for member in struct.split(";")[:-1]],
        "constants": re.findall(r'FASTSIM_\w+ = \d+|FASTSIM_CAPSULE_NAME "[^"]+"', text),
        "functions": re.findall(r"static inline ([^{]+?) \{", text),
    }
