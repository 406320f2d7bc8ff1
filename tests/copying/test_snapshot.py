"""What a copy keeps of the newer parts of Python, and of torch."""

import sys

import pytest

from helpers import compare_quietly, lay_files
from partinfo_agents import frozen
from partinfo_gym.copying.modules import modules_set_aside
from partinfo_gym.copying.snapshot import Snapshot

GAME = {"dim": 2, "bits": 1, "horizon": 30, "market_seed": 0, "seeds": 1, "workers": 0}
ALIASES = """
from partinfo_agents import Buyer
type Money = float
type Pair[T] = tuple[T, T]
type Tree = list[Tree] | Money
type Later = Unknown
def policy(obs: Pair[Money], /) -> Tree | Later:
    return obs[-1] < Money.__value__("0.4")
class Agent[T](Buyer):
    def limit(self, offer: T) -> Money:
        return 0.4
"""
UNQUOTED = """
import dataclasses, typing
from partinfo_agents import Agent as Base, Buyer
if typing.TYPE_CHECKING:
    from nowhere import Env, Money, Obs
@dataclasses.dataclass
class Rule:
    most: Money = 0.4
class Pair(typing.NamedTuple):
    rule: Rule
    spare: Money = 0
def policy(obs: Obs, *, pair: Pair = Pair(Rule())) -> Money:
    return obs[-1] < pair.rule.most
class Agent(Buyer):
    most: Money
    def __init__(self, env: Env, seed: int):
        super().__init__(env, seed)
    def limit(self, offer: Obs) -> Money:
        return Rule().most
class Older(Base):
    def update(self, mask: Obs, price, bought, value, x):
        pass
"""


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("source", "python"), [(ALIASES, (3, 12)), (UNQUOTED, (3, 14))], ids=["aliases", "unquoted"]
)
def test_annotations_need_not_be_evaluated(source, python, tmp_path, monkeypatch):
    if sys.version_info < python:
        pytest.skip("this Python cannot compile it")
    lay_files(tmp_path, {"annotated.py": source})
    monkeypatch.syspath_prepend(tmp_path)
    runs = compare_quietly([frozen(lambda obs: obs[-1] < 0.4), "annotated:Agent"], **GAME)
    with modules_set_aside():
        import annotated

        runs += compare_quietly([frozen(annotated.policy), annotated.Agent], **GAME)
    assert len(runs) == 4 and len({run["regret"] for run in runs}) == 1


@pytest.mark.parametrize(
    "form",
    [
        lambda torch, numbers: numbers,
        lambda torch, numbers: numbers.T,
        lambda torch, numbers: numbers.bfloat16(),
        lambda torch, numbers: numbers.to(torch.float8_e4m3fn),
        lambda torch, numbers: numbers.to_sparse(),
        lambda torch, numbers: torch.nn.Parameter(numbers.bfloat16()),
        lambda torch, numbers: numbers.requires_grad_(),
    ],
)
def test_equal_tensors_have_one_digest_and_equal_copies(form):
    torch = pytest.importorskip("torch")
    first, second, other = (form(torch, torch.arange(6.0).view(2, 3) + k) for k in (0, 0, 1))
    assert Snapshot.of(first).digest == Snapshot.of(second).digest != Snapshot.of(other).digest
    first.note = "kept"
    twin = Snapshot.of(first).copy().thing
    assert type(twin) is type(first)
    for fact in "dtype", "layout", "requires_grad", "note":
        assert getattr(twin, fact) == getattr(first, fact)
    assert torch.equal(twin.to_dense().float(), first.to_dense().float())
