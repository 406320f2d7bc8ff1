"""A scenario's parts that are the user's own objects. Each run plays a fresh copy of them."""

from __future__ import annotations

import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import gymnasium as gym

from partinfo_bench.runs import user_code
from partinfo_bench.runs.fresh import warn_of_doubts, warn_the_caller
from partinfo_bench.runs.settings import PART_KEYS, is_container
from partinfo_gym.copying.modules import modules_replaced
from partinfo_gym.copying.snapshot import Copy, Snapshot
from partinfo_gym.generators import Checkpoint, generators_among, global_generators
from partinfo_gym.markets.describe import name_of

#: Such as "problem.py:family". A market's JSON text has colons too, but begins with a brace.
_NAME_OF_CODE = re.compile(r"[^{]+:[\w.]+")
_ONLY_THE_GIVEN_GENERATOR = "draw only from the generator that a part is given, such as view.rng"


@dataclass(frozen=True, eq=False)
class OwnParts:
    """They are copied together, so that parts which share an object still do."""

    #: By the env's argument, a part's name and a digest of its content. It stands in a run's key.
    labels: dict[str, str] = field(default_factory=dict)
    snapshot: Snapshot | None = None
    #: The parts themselves, if they cannot be copied. They must then play in this process.
    originals: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, parts: dict[str, Any]) -> OwnParts:
        if not parts:
            return cls()
        subject = _subject(parts)
        try:
            snapshot = Snapshot.of(parts)
            digests = {key: Snapshot.of(part).digest for key, part in parts.items()}
        except Exception as error:  # pickling runs the user's code
            warn_of_doubts(subject, None, obstacle=str(error))
            labels = {key: f"{name_of(part)} {uuid.uuid4().hex}" for key, part in parts.items()}
            return cls(labels=labels, originals=parts)
        warn_of_doubts(subject, snapshot)
        labels = {key: f"{name_of(part)} {digests[key]}" for key, part in parts.items()}
        own = cls(labels=labels, snapshot=snapshot)
        if set(generators_among(own._copy.parts)) - set(global_generators().values()):
            warn_the_caller(
                f"{subject} holds a generator that a run's seed does not reach, so every seed "
                f"would get the same numbers from it; {_ONLY_THE_GIVEN_GENERATOR}"
            )
        return own

    @property
    def can_be_copied(self) -> bool:
        return not self.originals

    @property
    def objects(self) -> dict[str, Any]:
        """By the env's argument."""
        parts: dict[str, Any] = self._copy.thing
        return parts

    @cached_property
    def _copy(self) -> Copy:
        if self.snapshot is None:
            return Copy(thing=self.originals, modules={}, parts=[])
        return self.snapshot.copy()

    @contextmanager
    def fresh(self) -> Iterator[OwnParts]:
        """With `objects` that nothing has used. Meanwhile, their imports find copies too."""
        unused = replace(self)
        with modules_replaced(unused._copy.modules):
            yield unused

    def try_in(self, env: gym.Env[Any, Any]) -> None:
        """Reset an env that has a copy of them, so that a fault shows before any run."""
        subject = _subject(self.labels)
        before = Checkpoint(global_generators().values())
        try:
            env.reset(seed=0)
        except ValueError:
            raise
        except Exception as error:  # it runs the user's code
            raise ValueError(f"{subject} raised {error!r} in a trial of the env") from error
        if before.any_was_used():
            warn_the_caller(
                f"{subject} draws from a global generator, so agents may not meet the same offers; "
                f"{_ONLY_THE_GIVEN_GENERATOR}"
            )

    def __getstate__(self) -> dict[str, object]:
        return {name: part for name, part in vars(self).items() if name != "_copy"}


def _subject(arguments: Iterable[str]) -> str:
    return f"your {' or '.join(arguments)}"


def imported(name: str, setting: object, folder: Path, imports: ExitStack) -> object:
    """With the object itself in place of each "file.py:name". `imports` forgets their modules."""
    if name not in PART_KEYS:
        return setting
    if isinstance(setting, str) and _NAME_OF_CODE.fullmatch(setting):
        importable = user_code.make_importable(setting, folder, kind=name)
        imports.enter_context(user_code.trial_imports())
        return user_code.import_object(importable, kind=name)
    if name != "family" or not is_container(setting):
        return setting
    if isinstance(setting, Mapping):
        return {key: imported(key, part, folder, imports) for key, part in setting.items()}
    assert isinstance(setting, Iterable)
    return [imported(name, part, folder, imports) for part in setting]
