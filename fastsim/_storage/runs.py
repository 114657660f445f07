"""A run folder, and the record by which a resumed run knows that it is the same run."""

import contextlib
import json
import math
import shutil
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fastsim._base import InputError, Work, atomic_write, quoted, remove_unfinished, writing
from fastsim._readers import MAX_CONFIG_BYTES, open_source, read_text
from fastsim._storage.configs import PATH_KEYS, config_text, load_config
from fastsim._storage.designs import DESIGN
from fastsim._storage.folders import LOCK, claim_folder, contents, free_inner_lock
from fastsim._storage.inputs import Inputs, arrays_read, digests_of
from fastsim._storage.sealed import VERSION, Damaged, damage_means, require_known_version
from fastsim.transmitter import HOW_TO_READ, KEYS, Config

_KIND = "fastsim run"
_FIX = "restore it, or start a new run in another folder"


@dataclass(frozen=True)
class Record:
    """What a run was asked for.

    For each key that names a file, `digests` has a hash of what was read, and `sketches` what
    recognises it to rounding. Release 0.1.0 stored only the former.
    """

    config: Config
    digests: dict[str, str]
    sketches: dict[str, Any] | None
    report: bool

    @classmethod
    def of(cls, inputs: Inputs, *, report: bool) -> Self:
        arrays = arrays_read(inputs)
        return cls(inputs.config, digests_of(arrays), Work(arrays).record(), report)

    def require_same_config(self, config: Config) -> None:
        """A stored config that lacks a later key has its default. A file may have moved."""
        if change := _work(config).change_from(_work(self.config).record()):
            key = change.name
            raise InputError(
                f"cannot resume with a changed config: {key} was {_shown(key, self.config[key])} "
                f"and is now {_shown(key, config[key])}; {_FIX}"
            )

    def require_same(self, new: Self) -> None:
        self.require_same_config(new.config)
        was, now = (self.sketches, new.sketches) if self.sketches else (self.digests, new.digests)
        if change := Work(now or {}).change_from(was):
            raise InputError(
                f"cannot resume: the contents of {change.name} ({new.config[change.name]}) have "
                f"changed, or are now read in another way; {_FIX}"
            )


def _work(config: Config) -> Work:
    keys = (key for key in KEYS if key not in HOW_TO_READ)
    return Work({key: config[key] is None if key in PATH_KEYS else config[key] for key in keys})


def _shown(key: str, value: object) -> str:
    if value is None:
        return "continuous" if key.endswith("bits") else "unset"
    return str(list(value) if isinstance(value, tuple) else value)


def require_storable(config: Config) -> None:
    """config.toml must read back as the same config."""
    for key in KEYS:
        value = config[key]
        if key in PATH_KEYS and isinstance(value, tuple):
            value = ", ".join(value)
        if isinstance(value, str) and any(c < " " or "\ud800" <= c <= "\udfff" for c in value):
            raise InputError(
                f"{key} = {quoted(value)} holds a control character or bytes that are not UTF-8, "
                "so config.toml cannot record it; rename it"
            )


class RunFolder:
    """The record is written first, and the checkpoint is removed last."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.design, self.checkpoint = path / DESIGN, path / "checkpoint"
        self.metrics, self.report = path / "metrics.json", path / "report.html"
        self._record, self._config = path / "run.json", path / "config.toml"
        self._new_folders = [each for each in (path, *path.parents) if not each.exists()]
        self._claim = contextlib.ExitStack()

    def claim(self, *, resume: bool) -> contextlib.ExitStack:
        """As `claim_folder`, but `withdraw` may end it early."""
        self._claim.enter_context(claim_folder(self.path, resume=resume))
        return self._claim

    def read_record(self) -> Record | None:
        """None if nothing has been saved here."""
        names = contents(self.path)
        if not names:
            return None
        if self._record.name not in names:
            raise InputError(
                f"{self.path} is not a run folder: it has other files, and no "
                f"{self._record.name}; check --out"
            )
        with open_source(self._record) as file, damage_means("start a new run in another folder"):
            try:
                return _parsed(json.loads(read_text(file, 2 * MAX_CONFIG_BYTES)))
            except InputError:
                raise
            except (ValueError, LookupError, TypeError, RecursionError) as error:
                raise Damaged(repr(error)) from error

    def stored_config(self, record: Record) -> Config:
        """config.toml comes first, so that an edit of it is refused and not passed over."""
        return load_config(self._config) if self._config.exists() else record.config

    def is_finished(self, record: Record) -> bool:
        results = [self.design, self.metrics, *([self.report] if record.report else [])]
        return not self.checkpoint.exists() and all(path.exists() for path in results)

    def begin(self, record: Record, previous: Record | None) -> None:
        with writing(self.path):
            for folder in filter(Path.is_dir, self.path.iterdir()):
                remove_unfinished(folder)
        free_inner_lock(self.checkpoint)
        channel = record.config.channel
        if previous and previous.sketches is None and (channel.file is None or channel.normalize):
            # 0.1.0 marked the checkpoint with a hash of this computed channel, whose last bits
            # depend on the CPU. The record has vouched for the work, which marks it anew.
            with writing(self.checkpoint):
                (self.checkpoint / "SIM1+identity.state.npz").unlink(missing_ok=True)
        if record != previous:
            text = config_text(record.config)
            fields = {"config": text, "inputs": record.digests, "report": record.report}
            fields["sketches"] = record.sketches
            _write_json(self._record, {"format": _KIND, "version": VERSION, **fields})
        if not self._config.exists() or self.stored_config(record) != record.config:
            self.write_config(record.config)

    def write_config(self, config: Config) -> None:
        with atomic_write(self._config) as file:
            file.write(config_text(config).encode())

    def write_metrics(self, metrics: dict[str, Any]) -> None:
        _write_json(self.metrics, metrics)

    def finish(self) -> None:
        with writing(self.checkpoint):
            if self.checkpoint.exists():
                shutil.rmtree(self.checkpoint)

    def withdraw(self) -> None:
        """Take back `begin`, for a new run whose input proved unusable only in the fit."""
        with contextlib.suppress(OSError):
            self.finish()
            for path in (self._config, self._record):
                path.unlink(missing_ok=True)
            try:  # Once it is free, another process could lock the file that we then delete.
                (self.path / LOCK).unlink(missing_ok=True)
            except PermissionError:  # Windows deletes no file that is open, here or there.
                self._claim.close()
                (self.path / LOCK).unlink(missing_ok=True)
            for folder in self._new_folders:
                folder.rmdir()


def _parsed(fields: Any) -> Record:
    if fields["format"] != _KIND:
        raise InputError("this is not the record of a fastsim run; check --out")
    require_known_version(fields["version"])
    config = Config(values=tomllib.loads(str(fields["config"])))
    sketches = dict(fields["sketches"]) if "sketches" in fields else None
    return Record(config, dict(fields["inputs"]), sketches, bool(fields["report"]))


def _write_json(path: Path, data: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(strict_json(data), indent=2, allow_nan=False).encode() + b"\n")


def strict_json(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
