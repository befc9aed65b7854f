"""Keeping slow results that depend on a study, and not on the outcome, for as long as the study is in use."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from simcrime.study.contents import Study

Result = TypeVar("Result")
_KEPT: WeakKeyDictionary[Study, dict[Hashable, Any]] = WeakKeyDictionary()


def remembered(study: Study, key: Hashable, work: Callable[[], Result]) -> Result:
    kept = _KEPT.setdefault(study, {})
    if key not in kept:
        kept[key] = work()
    return kept[key]
