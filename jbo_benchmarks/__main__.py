"""The command line: python -m jbo_benchmarks --help."""

import argparse
import pathlib
from collections.abc import Sequence
from typing import Any

from jbo_benchmarks import actions, algorithms
from jbo_benchmarks.corpus import command as corpus_commands
from jbo_benchmarks.problems.synthetic import CENTRED, PROBLEMS, SIZES
from jbo_benchmarks.runner import BenchmarkError

_PEERS: tuple[str, ...] = ("GPSampler", "TPESampler", "BoTorch", "CMA-ES", "random", "Ax", "HEBO")
_PEERS += ("NSGAIISampler", "ParEGO")
_FAMILIES = "noise", "constraints", "tuning", "parallel", "long", "objectives"
_PAPERS = ("botorch", "hei", "mambo", "bofip", "mabo")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 to 2**32 - 1: {text!r}")
    return int(text)


def _add_store_options(command: argparse.ArgumentParser, with_source: bool = True) -> None:
    group = command.add_argument_group("stored runs")
    _add_store_path(group)
    group.add_argument("--fresh", action="store_true", help="make stored runs again")
    if with_source:
        group.add_argument(
            "--source", metavar="FINGERPRINT", help="report the stored runs of an earlier jbo"
        )


def _add_algorithms(command: argparse.ArgumentParser) -> None:
    names = algorithms.NAMES
    command.add_argument("--only", nargs="+", choices=names, default=names, metavar="ALGORITHM")


def _add_store_path(command: Any) -> None:
    command.add_argument(
        "--runs",
        type=pathlib.Path,
        metavar="FILE",
        help="the store of finished runs; default: runs.sqlite in the results directory",
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m jbo_benchmarks")
    commands = parser.add_subparsers(required=True, dest="command")

    run = commands.add_parser("run", help="optimise one problem")
    run.add_argument("problem", choices=[name for name in PROBLEMS if name not in CENTRED])
    run.add_argument("--algorithm", choices=algorithms.NAMES, default="Auto")
    run.add_argument("--budget", type=_positive, help="default: the problem's own")
    run.add_argument("--seed", type=_seed, default=0)
    run.set_defaults(action=actions.run_problem)

    speed = commands.add_parser("speed", help="time jbo beside its peers")
    speed.add_argument("--problems", nargs="+", choices=SIZES, default=list(SIZES))
    speed.add_argument("--cores", type=_positive, default=1, help="for every library; default: 1")
    speed.add_argument(
        "--peers", nargs="+", choices=actions.TIMED_PEERS, default=actions.TIMED_PEERS
    )
    speed.add_argument("--no-botorch", action="store_true", help="leave the slow peer out")
    speed.add_argument("--no-peers", action="store_true", help="measure jbo alone")
    speed.add_argument(
        "--store", action="store_true", help="write the installed peers' regrets to stored/ (hours)"
    )
    _add_store_options(speed, with_source=False)
    speed.set_defaults(action=actions.run_speed)

    cold = commands.add_parser("cold-start", help="time a new process beside the peers'")
    cold.add_argument("--cores", type=_positive, default=2, help="for each script; default: 2")
    cold.add_argument("--no-peers", action="store_true", help="measure jbo alone")
    cold.set_defaults(action=actions.run_cold_start)

    race = commands.add_parser("race", help="draw regret against time, beside the peers")
    race.add_argument("--out", type=pathlib.Path, default="results", help="default: results")
    race.set_defaults(action=actions.run_race)

    profile = commands.add_parser("profile", help="time a step's parts beside their arithmetic")
    profile.set_defaults(action=actions.run_profile)

    batch = commands.add_parser("batch", help="choose batches of 4 beside BoTorch")
    batch.add_argument("--cores", type=_positive, default=1, help="for each library; default: 1")
    batch.add_argument(
        "--store", action="store_true", help="write the installed BoTorch's regrets to stored/"
    )
    _add_store_options(batch, with_source=False)
    batch.set_defaults(action=actions.run_batch)

    study = commands.add_parser("study", help="time Study beside Optuna on a mixed space")
    study.set_defaults(action=actions.run_study)

    shell = commands.add_parser("shell", help="time jbo ask and jbo tell beside Optuna's commands")
    shell.set_defaults(action=actions.run_shell)

    durability = commands.add_parser("durability", help="kill a study's writers; time its tell")
    durability.set_defaults(action=actions.run_durability)

    compare = commands.add_parser("compare", help="regret beside the peers on others' problems")
    compare.add_argument(
        "--only",
        nargs="+",
        choices=("bbob", *_FAMILIES, "develop", "time"),
        default=("bbob", *_FAMILIES),
        help="with develop, the problems to tune on; with time, seconds beside GPSampler",
    )
    compare.add_argument("--algorithm", choices=algorithms.NAMES, default="Auto")
    compare.add_argument(
        "--store",
        nargs="+",
        choices=_PEERS,
        default=(),
        help="measure these peers as installed, and write their results to stored/",
    )
    _add_store_options(compare)
    compare.set_defaults(action=actions.run_compare)

    corpus = commands.add_parser("corpus", help="the default beside its peers on the corpus")
    corpus.add_argument("--algorithm", choices=corpus_commands.ALGORITHMS, default="Auto")
    corpus.add_argument("--only", nargs="+", metavar="FAMILY")
    corpus.add_argument(
        "--store", nargs="+", metavar="PEER", help="only measure these, and write them to stored/"
    )
    _add_store_options(corpus)
    corpus.set_defaults(action=lambda options: corpus_commands.corpus(options, actions.runner_for))

    ablate = commands.add_parser("ablate", help="compare settings on the corpus's part to tune on")
    ablate.add_argument("variants", nargs="*", metavar="NAME=VALUE,...")
    ablate.add_argument("--base", default="", metavar="NAME=VALUE,...", help="for every variant")
    ablate.add_argument(
        "--crossed", action="store_true", help="mix the variants at random, which takes fewer runs"
    )
    ablate.add_argument("--algorithm", choices=corpus_commands.ALGORITHMS, default="Auto")
    ablate.add_argument("--only", nargs="+", metavar="FAMILY")
    ablate.add_argument("--problems", type=_positive, help="of each family; default: all")
    ablate.add_argument("--seeds", type=_positive, default=1, help="default: 1")
    _add_store_options(ablate)
    ablate.set_defaults(action=lambda options: corpus_commands.ablate(options, actions.runner_for))

    tune = commands.add_parser("tune", help="search for better constants (resumable)")
    tune.add_argument("--rounds", type=_positive, default=30, help="of 8 candidates; default: 30")
    tune.add_argument(
        "--problems", type=_positive, default=6, help="of each family, in a round; default: 6"
    )
    tune.add_argument("--constants", nargs="+", metavar="NAME", help="default: all")
    tune.add_argument("--algorithm", choices=corpus_commands.ALGORITHMS, default="Auto")
    tune.add_argument("--only", nargs="+", metavar="FAMILY")
    _add_store_options(tune, with_source=False)
    tune.set_defaults(action=lambda options: corpus_commands.tune(options, actions.runner_for))

    paired = commands.add_parser("paired", help="compare with an earlier jbo, seed by seed")
    paired.add_argument("--against", metavar="SOURCE", help="without it, only store the runs")
    paired.add_argument(
        "--only", nargs="+", choices=("bbob", *_FAMILIES), default=("bbob", *_FAMILIES)
    )
    paired.add_argument("--algorithm", choices=algorithms.NAMES, default="Auto")
    paired.add_argument("--seeds", type=_positive, default=15, help="at most 15, and 3 for bbob")
    _add_store_options(paired, with_source=False)
    paired.set_defaults(action=actions.run_paired)

    sweep = commands.add_parser("sweep", help="time 100 and 1,000 replications on every device")
    sweep.add_argument("--cores", type=_positive, default=2, help="default: 2")
    sweep.add_argument("--dtype", choices=("float64", "float32"), default="float64")
    sweep.add_argument("--no-botorch", action="store_true", help="measure jbo alone")
    sweep.set_defaults(action=actions.run_sweep)

    long_runs = commands.add_parser("long-runs", help="time hundreds of points in many dimensions")
    long_runs.add_argument("--cores", type=_positive, default=2, help="default: 2")
    long_runs.set_defaults(action=actions.run_long_runs)

    accelerator = commands.add_parser("accelerator", help="check and time sweeps on a GPU or TPU")
    _add_algorithms(accelerator)
    accelerator.add_argument("--lanes", nargs="+", type=_positive, help="the widths to time")
    accelerator.set_defaults(action=actions.run_accelerator)

    lanes = commands.add_parser("lanes", help="count the work that vmap adds to each run")
    _add_algorithms(lanes)
    _add_store_options(lanes)
    lanes.set_defaults(action=actions.run_lanes)

    precision = commands.add_parser("precision", help="every algorithm's regret in float32")
    _add_store_options(precision)
    precision.set_defaults(action=actions.run_precision)

    simopt = commands.add_parser("simopt", help="noisy simulations beside SimOpt's solvers")
    simopt.add_argument("--problems", nargs="+", metavar="PROBLEM", help="such as SSCONT-1")
    simopt.add_argument(
        "--store", action="store_true", help="write the installed SimOpt's results to stored/"
    )
    simopt.add_argument("--out", type=pathlib.Path, default="results", help="default: results")
    _add_store_options(simopt)
    simopt.set_defaults(action=actions.run_simopt)

    whole = commands.add_parser("simulation-speed", help="time a whole study of the inventory")
    whole.add_argument("--replications", type=_positive, default=100, help="default: 100")
    whole.add_argument("--repeats", type=_positive, default=3, help="default: 3")
    whole.add_argument("--cores", type=_positive, default=2, help="default: 2")
    whole.set_defaults(action=actions.run_simulation_speed)

    reproduce = commands.add_parser("reproduce", help="repeat a paper's experiments")
    reproduce.add_argument("paper", choices=_PAPERS)
    reproduce.add_argument("--full", action="store_true", help="at the paper's size (hours)")
    reproduce.add_argument("--only", nargs="+", metavar="EXPERIMENT")
    reproduce.add_argument("--out", type=pathlib.Path, default="results", help="default: results")
    _add_store_options(reproduce)
    reproduce.set_defaults(action=actions.run_reproduce)

    offers = commands.add_parser(
        "offers", help="conditions, curves, fidelities, gradients and more"
    )
    offers.add_argument("--develop", action="store_true", help="on the problems to tune on")
    offers.add_argument("--only", nargs="+", metavar="EXPERIMENT")
    offers.add_argument("--out", type=pathlib.Path, default="results", help="default: results")
    _add_store_options(offers)
    offers.set_defaults(action=actions.run_offers)

    lab = commands.add_parser("experiments", help="plates beside BayBE, descriptors and priors")
    lab.add_argument("--develop", action="store_true", help="on the problems to tune on")
    lab.add_argument("--only", nargs="+", metavar="EXPERIMENT")
    lab.add_argument(
        "--store", action="store_true", help="only measure BayBE, and write it to stored/"
    )
    lab.add_argument("--out", type=pathlib.Path, default="results", help="default: results")
    _add_store_options(lab)
    lab.set_defaults(action=actions.run_laboratory)

    search = commands.add_parser("search-cv", help="SearchCV beside scikit-learn's and Optuna's")
    search.add_argument(
        "--store", action="store_true", help="only measure the peers, and write them to stored/"
    )
    _add_store_options(search)
    search.set_defaults(action=actions.run_search_cv)

    manual = commands.add_parser("manual", help="write the manual's tables from their stored rows")
    manual.add_argument(
        "--measure", nargs="*", metavar="NAME", help="first measure these again, or all (slow)"
    )
    _add_store_options(manual)
    manual.set_defaults(action=actions.run_manual)

    runs = commands.add_parser("runs", help="list the sources whose runs are stored")
    _add_store_path(runs)
    runs.set_defaults(action=actions.list_runs)

    confirm = commands.add_parser(
        "confirm-stored", help="keep the peers' committed results after a harmless edit"
    )
    confirm.set_defaults(action=actions.confirm_stored)

    options = parser.parse_args(arguments)
    try:
        options.action(options)
    except BenchmarkError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
