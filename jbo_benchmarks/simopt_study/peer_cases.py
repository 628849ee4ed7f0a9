"""SimOpt's side of the comparison, whose results are committed."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from jbo_benchmarks.peers.simopt_peer import macro_replication
from jbo_benchmarks.runner import Case
from jbo_benchmarks.simopt_study import protocol


class _Peer(NamedTuple):
    solver: str
    file: str
    is_boxed: bool = True


PEERS = {
    "ASTRO-DF": _Peer("ASTRODF", "simopt_ASTRO-DF"),
    "Nelder–Mead": _Peer("NELDMD", "simopt_Nelder-Mead"),
    # Upper bounds change how it builds its first simplex, so it also runs as SimOpt ships it.
    "Nelder–Mead, no box": _Peer("NELDMD", "simopt_Nelder-Mead_no_box", is_boxed=False),
    "random search": _Peer("RNDSRCH", "simopt_random"),
}


def _case(method: str, problem: str) -> Case:
    peer = PEERS[method]
    highs = tuple(parameter.high for parameter in protocol.PROBLEMS[problem].space.values())
    run = partial(
        macro_replication,
        peer.solver,
        problem,
        highs if peer.is_boxed else None,
        protocol.CHECKPOINTS,
        protocol.TIMED_POST_REPLICATIONS,
    )
    seeds = range(protocol.MACRO_REPLICATIONS)
    return Case(method, problem, run, seeds, package="simoptlib", committed=peer.file)


def peer_cases(problems: Iterable[str] = protocol.PROBLEMS) -> list[Case]:
    return [_case(method, problem) for problem in problems for method in PEERS]
