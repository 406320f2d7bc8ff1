"""A family of markets: the source that gives each episode a new market, and perhaps a seller."""

from __future__ import annotations

import reprlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import stream
from partinfo_gym.game.named_families import family_named
from partinfo_gym.game.platforms import Campaigns
from partinfo_gym.game.sources import Source, Venue
from partinfo_gym.generators import Checkpoint, global_generators
from partinfo_gym.markets.describe import name_of
from partinfo_gym.markets.market import Market, market_from, regenerate
from partinfo_gym.sellers import make_seller
from partinfo_gym.sellers.base import Seller

#: As `gym.make` takes them, so they may hold anything.
Settings: TypeAlias = Mapping[str, Any]
FamilyFunction: TypeAlias = Callable[[np.random.Generator], Settings]
FamilyForm: TypeAlias = "str | Settings | FamilyFunction | Sequence[FamilyForm]"
_Branch: TypeAlias = "_Member | _Function | list[_Branch]"

_RECIPE_KEYS = ("dim", "bits", "market_seed", "max_value", "items", "mask", "valuation", "epsilon")
FAMILY_KEYS = ("name", *_RECIPE_KEYS, "market", "prices")
MAX_MEMBERS = 10_000
MAX_DEPTH = 8
_ITEMS_COMPARED = 16
_ONLY_RNG = "so a seed does not repeat its markets; draw only from the generator that it is given"


class Family(Source):
    """`defaults` are the env's own arguments for a market. With no `form`, they are all there is.

    An episode takes one number, its ticket, from its generator. All else follows from that number.
    """

    varies = True
    is_independent = True

    def __init__(self, form: FamilyForm | None, defaults: Settings) -> None:
        self._defaults = defaults
        self._sequence = checks.integer("market_seed", defaults.get("market_seed", 0), 0)
        #: Every dict, and one answer of every function.
        self._members: list[_Member] = []
        self._tree: _Branch
        if form is None:
            self._tree = _Member({}, defaults, name=None)
            self._members.append(self._tree)
        else:
            self._tree = self._read(form, place="family", depth=0)
        self.first_market = self._members[0].market
        self._reused = {id(member.market) for member in self._members if member.is_fixed}
        #: It makes this family again, without reading any file.
        self.form = None if form is None else _form_of(self._tree)

    def _read(self, form: object, place: str, depth: int) -> _Branch:
        if len(self._members) == MAX_MEMBERS or depth > MAX_DEPTH:
            raise ValueError(
                f"family may hold {MAX_MEMBERS:,} families, in lists up to {MAX_DEPTH} deep; "
                "for more, write it as a function"
            )
        if isinstance(form, str):
            form = family_named(place, form)
        if callable(form):
            function = _Function(form, self._defaults, place)
            self._members.append(function.first_answer(self._sequence))
            return function
        if isinstance(form, Mapping):
            with checks.located(place):
                member = _Member(form, self._defaults, name=place)
            self._members.append(member)
            return member
        if isinstance(form, Sequence) and not isinstance(form, bytes) and form:
            return [self._read(one, f"{place}[{i}]", depth + 1) for i, one in enumerate(form)]
        raise ValueError(
            f"{place} must be a name, a dict of settings, a function from a generator to such a "
            f"dict, or a list of those that is not empty; got {reprlib.repr(form)}"
        )

    def venue(self, usual: Venue, rng: np.random.Generator) -> Venue:
        ticket = int(rng.integers(2**62))
        branch = self._tree
        if not isinstance(branch, _Member):
            own_rng = stream("family", self._sequence, ticket)
            while isinstance(branch, list):
                branch = branch[own_rng.integers(len(branch))]
            if isinstance(branch, _Function):
                return branch.answer(own_rng, _market_seed(self._sequence, ticket)).venue(usual)
        return branch.venue(usual, ticket)

    def examples(self, usual: Venue) -> list[Venue]:
        return [member.venue(usual) for member in self._members]

    def reuses(self, market: Market) -> bool:
        return id(market) in self._reused


class _Member:
    """One dict of settings, checked, with the market that they make as they stand."""

    def __init__(self, given: Settings, defaults: Settings, name: str | None) -> None:
        checks.known_keys("it", given, FAMILY_KEYS)
        self._given = dict(given)
        self.name = given.get("name", name)
        if not isinstance(self.name, str | None):
            raise ValueError(f"name must be text, got {reprlib.repr(self.name)}")

        if given.get("market") is not None:
            defaults = {"epsilon": defaults.get("epsilon")}
        elif "market" in defaults:  # the env's `market_seed` then picks only among the families
            defaults = {**defaults, "market_seed": None}
        settings = {key: part for key, part in {**defaults, **given}.items() if part is not None}
        self._recipe = {key: settings[key] for key in _RECIPE_KEYS if key in settings}
        #: Whether every episode has the very same market.
        self.is_fixed = "market" in settings
        self.market = market_from(settings.get("market"), self._recipe)
        #: None stands for the env's own.
        self._seller: Seller | None = None
        if "prices" in settings:
            self._seller = make_seller(settings["prices"], self.market.max_value)

    def venue(self, usual: Venue, ticket: int | None = None) -> Venue:
        """With no ticket, it has the market of the settings as they stand."""
        market = self.market
        if ticket is not None and not self.is_fixed:
            seed = _market_seed(int(self._recipe.get("market_seed", 0)), ticket)
            market = regenerate(market, self._recipe, seed)
        seller = usual.seller if self._seller is None else self._seller
        return Venue(market=market, seller=seller, family=self.name)

    @property
    def form(self) -> Settings:
        form = self._given | {"prices": self._seller}
        if self.is_fixed:
            form |= {"market": self.market, "epsilon": None}  # it has any noise already
        return form

    def is_like(self, other: _Member) -> bool:
        """As far as a few items and the plain settings can tell."""
        ours = self.market.draw(np.random.default_rng(0), _ITEMS_COMPARED)
        theirs = other.market.draw(np.random.default_rng(0), _ITEMS_COMPARED)
        has_same_items = all(map(np.array_equal, ours, theirs))
        return has_same_items and _plain_part(self._given) == _plain_part(other._given)


class _Function:
    """A user's function from a generator to settings."""

    def __init__(self, function: FamilyFunction, defaults: Settings, place: str) -> None:
        self.form = function
        self._defaults = defaults
        self._place = place
        self._title = f"{place}={name_of(function)}"
        self._has_warned = False

    def first_answer(self, sequence: int) -> _Member:
        """It asks twice, to see whether the generator alone decides the answer."""
        first = self.answer(stream("family", sequence), market_seed=sequence)
        second = self.answer(stream("family", sequence), market_seed=sequence)
        if not first.is_like(second):
            self._warn(f"{self._title} answers one generator in two ways, {_ONLY_RNG}")
        return first

    def answer(self, rng: np.random.Generator, market_seed: int) -> _Member:
        """`market_seed` serves unless the function gives a market or a seed of its own."""
        is_ours = isinstance(self.form, Campaigns)  # watching would add a quarter to its cost
        before = Checkpoint([] if is_ours else global_generators().values())
        try:
            settings = self.form(rng)
        except Exception as error:  # it is anybody's code
            raise ValueError(
                f"{self._title} raised {error!r}; it must take a generator, and return a dict of "
                "settings"
            ) from error
        if before.any_was_used():
            self._warn(f"{self._title} draws from a global generator, {_ONLY_RNG}")
        if not isinstance(settings, Mapping):
            raise ValueError(
                f"{self._title} must return a dict of settings, such as {{'market': ..., "
                f"'prices': ...}}; got {reprlib.repr(settings)}"
            )
        with checks.located(f"the answer of {self._title}"):
            return _Member(settings, {**self._defaults, "market_seed": market_seed}, self._place)

    def _warn(self, message: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(message, stacklevel=1)


def _market_seed(sequence: int, ticket: int) -> int:
    return int(stream("resampled market", sequence, ticket).integers(2**62))


def _form_of(branch: _Branch) -> FamilyForm:
    return [_form_of(one) for one in branch] if isinstance(branch, list) else branch.form


def _plain_part(setting: object) -> object:
    """Without its objects, since two that behave alike need not be equal."""
    if isinstance(setting, Mapping):
        return {key: _plain_part(part) for key, part in setting.items()}
    if isinstance(setting, list | tuple):
        return [_plain_part(part) for part in setting]
    return setting if isinstance(setting, str | int | float | np.number) else None
