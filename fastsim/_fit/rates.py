"""The method for a link's rates."""

from __future__ import annotations

from typing import Any

from fastsim._fit import auto
from fastsim._fit.search import Search


def plan(search: Search, **options: Any) -> None:
    auto.plan(search, **options)
