"""Reading the zip that a Stable-Baselines3 model's `save` wrote."""

from __future__ import annotations

import json
import os
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from partinfo_agents.freezing import training_record
from partinfo_gym import checks

if TYPE_CHECKING:
    import torch

_NEEDED = ("policy_class", "policy_kwargs", "observation_space", "action_space")
_LOADED = (*_NEEDED, "use_sde", *training_record.FIELDS)
#: A zip does not name its algorithm. This is the first name whose attributes it has.
_ALGORITHMS = {
    "QRDQN": {"n_quantiles"},
    "DQN": {"exploration_fraction"},
    "PPO": {"clip_range"},
    "TRPO": {"cg_max_steps"},
    "A2C": {"gae_lambda"},
    "TQC": {"top_quantiles_to_drop_per_net"},
    "SAC": {"target_entropy", "target_update_interval"},
}
_KINDS_OF_PPO = {"recurrent": "RecurrentPPO", "maskable": "MaskablePPO"}


class SavedModel(NamedTuple):
    name: str
    #: The model's attributes. Those that only training needs are None.
    facts: Mapping[str, Any]
    weights: Mapping[str, torch.Tensor]


def zip_at(path: Path) -> Path | None:
    """A model's `save` adds the suffix, so users leave it out."""
    return next(filter(os.path.isfile, [path, Path(f"{path}.zip")]), None)


def read_zip(path: Path) -> SavedModel:
    file = zip_at(path)
    if file is None:
        raise ValueError(f"policy must be the path of a model's zip, but there is no file {path}")
    saving = checks.import_extra("stable_baselines3.common.save_util", "rl")
    # A schedule is saved as code, which may not load on another Python.
    skipped = dict.fromkeys(name for name in _attributes_in(file) if name not in _LOADED)
    try:
        with warnings.catch_warnings(record=True) as caught:  # it skips what it cannot load
            warnings.simplefilter("always")
            facts, parameters, _ = saving.load_from_zip_file(file, True, skipped, device="cpu")
    except ImportError as error:
        raise _unloadable(file, str(error)) from error
    if missing := [name for name in _NEEDED if name not in facts]:
        causes = [str(one.message).rpartition("Exception: ")[2] for one in caught]
        raise _unloadable(file, "; ".join([f"its {missing[0]} is missing", *causes]))
    if not parameters.get("policy"):
        raise ValueError(
            f"policy must be the zip of a torch model, but {file} holds no torch weights; if it is "
            "of another library, such as sbx, load it there and pass frozen(model.policy)"
        )
    name = _algorithm_of(facts) or file.stem
    return SavedModel(name=name, facts=facts, weights=parameters["policy"])


def _attributes_in(file: Path) -> list[str]:
    try:
        with zipfile.ZipFile(file) as archive:
            return list(json.loads(archive.read("data")))
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(
            f"policy must be a zip from a model's `save`, but {file} holds no model"
        ) from None


def _unloadable(file: Path, cause: str) -> ValueError:
    return ValueError(
        f"policy {file} cannot be loaded ({cause}); make the classes that it was saved with "
        "importable under their old names, or load it with custom_objects=... and freeze the model"
    )


def _algorithm_of(facts: Mapping[str, Any]) -> str | None:
    for base in facts["policy_class"].__mro__:
        for word, name in _KINDS_OF_PPO.items():
            if base.__module__.startswith(f"sb3_contrib.common.{word}"):
                return name
    return next((name for name, marks in _ALGORITHMS.items() if marks <= facts.keys()), None)
