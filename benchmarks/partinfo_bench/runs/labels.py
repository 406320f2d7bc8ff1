"""An agent's name and options as one line of text, which is also the label of its runs."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

_OPTION = re.compile(r"\s+(\w+)=")
_NAME = re.compile(rf"\s*(.*?)(?={_OPTION.pattern}|\s*,|\s*$)", re.S)
_WORD = re.compile(r"[^\s,]*")
_END = re.compile(r"\s*(?:,\s*|$)")
_PYTHON_WORDS = {"True": True, "False": False, "None": None}


def parse(argument: str, text: str) -> list[tuple[str, dict[str, Any]]]:
    """Names and options from 'name key=value ...,name ...', which is how runs are labelled too."""
    found: list[tuple[str, dict[str, Any]]] = []
    place = 0
    while place < len(text):
        name = _NAME.match(text, place)
        assert name is not None  # a name may be empty
        place = name.end()
        options = {}
        while option := _OPTION.match(text, place):
            value, place = _value_at(text, option.end())
            options[option[1]] = value
        end = _END.match(text, place)
        if end is None:
            raise ValueError(
                f"{argument} must be like 'pooled optimism=0.5,etc', with each value a word or "
                f"JSON; cannot read {text[place:]!r}"
            )
        place = end.end()
        if name[1] or options:
            found.append((name[1], options))
    return found or [(text, {})]


def label_of(name: str, options: Mapping[str, object]) -> str:
    spelt = [f"{key}={as_text(value)}" for key, value in options.items()]
    return " ".join([name, *spelt])


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _value_at(text: str, start: int) -> tuple[object, int]:
    """An option's value, which is JSON or else one word, and the place where it ends."""
    word = _WORD.match(text, start)
    assert word is not None
    try:
        value, end = json.JSONDecoder().raw_decode(text, start)
    except json.JSONDecodeError:
        end = start
    if end > start and end >= word.end():
        return value, end
    try:
        return float(word[0]), word.end()  # such as .5, which JSON refuses
    except ValueError:
        return _PYTHON_WORDS.get(word[0], word[0]), word.end()
