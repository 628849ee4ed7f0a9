"""What each command does. Each imports its own benchmark, so that the others need not load."""

import argparse
import importlib.util
import pathlib
import time
from collections.abc import Sequence

from jbo_benchmarks import algorithms
from jbo_benchmarks.problems.synthetic import PROBLEMS, SIZES
from jbo_benchmarks.runner import DEFAULT_PATH, Runner, RunStore

TIMED_PEERS = ["optuna", "botorch_rs", "egobox", "botorch"]


def _store_path(options: argparse.Namespace) -> pathlib.Path:
    return options.runs or getattr(options, "out", DEFAULT_PATH.parent) / DEFAULT_PATH.name


def runner_for(options: argparse.Namespace, commit: Sequence[str] = ()) -> Runner:
    source = getattr(options, "source", None)
    return Runner(_store_path(options), fresh=options.fresh, source=source, commit=commit)


def run_problem(options: argparse.Namespace) -> None:
    import jbo

    problem = PROBLEMS[options.problem]
    result = jbo.minimize(
        problem.function,
        problem.bounds,
        budget=options.budget or SIZES.get(problem.name, (0, 100))[1],
        algorithm=getattr(jbo, options.algorithm)(),
        seed=options.seed,
    )
    print(f"{problem.name}: {result}\nregret {result.y - problem.minimum:.3g}")


def run_speed(options: argparse.Namespace) -> None:
    from jbo_benchmarks import speed

    left_out = TIMED_PEERS if options.no_peers else ["botorch"] * options.no_botorch
    peers = [peer for peer in options.peers if peer not in left_out]
    runner = runner_for(options, commit=peers if options.store else ())
    speed.main(runner, options.problems, peers, cores=options.cores)


def run_cold_start(options: argparse.Namespace) -> None:
    from jbo_benchmarks import cold_start

    cold_start.main(options.cores, with_peers=not options.no_peers)


def run_race(options: argparse.Namespace) -> None:
    from jbo_benchmarks import race

    race.main(options.out)


def run_profile(options: argparse.Namespace) -> None:
    from jbo_benchmarks import profile

    profile.main()


def run_batch(options: argparse.Namespace) -> None:
    from jbo_benchmarks import batch

    runner = runner_for(options, commit=["botorch"] if options.store else ())
    batch.main(runner, cores=options.cores)


def run_study(options: argparse.Namespace) -> None:
    from jbo_benchmarks import studies

    studies.speed()


def run_shell(options: argparse.Namespace) -> None:
    from jbo_benchmarks import studies

    studies.shell()


def run_durability(options: argparse.Namespace) -> None:
    from jbo_benchmarks import durability

    durability.main()


def run_compare(options: argparse.Namespace) -> None:
    from jbo_benchmarks import compare

    if "time" in options.only and options.source:
        raise SystemExit("Times are always measured anew. Drop --source or `time`.")
    compare.main(runner_for(options, commit=options.store), options.only, options.algorithm)


def run_paired(options: argparse.Namespace) -> None:
    from jbo_benchmarks import paired

    earlier = Runner(_store_path(options), source=options.against) if options.against else None
    paired.main(runner_for(options), earlier, options.only, options.algorithm, options.seeds)


def run_sweep(options: argparse.Namespace) -> None:
    from jbo_benchmarks import sweeps

    sweeps.speed(options.cores, options.dtype, with_botorch=not options.no_botorch)


def run_long_runs(options: argparse.Namespace) -> None:
    from jbo_benchmarks import long_runs

    long_runs.main(options.cores)


def run_accelerator(options: argparse.Namespace) -> None:
    from jbo_benchmarks import accelerator

    accelerator.main(list(dict.fromkeys(options.only)), options.lanes)


def run_lanes(options: argparse.Namespace) -> None:
    from jbo_benchmarks import lanes

    lanes.main(runner_for(options), options.only)


def run_precision(options: argparse.Namespace) -> None:
    from jbo_benchmarks import sweeps

    sweeps.precision(runner_for(options), algorithms.NAMES[1:])


def run_simopt(options: argparse.Namespace) -> None:
    from jbo_benchmarks.report import Report
    from jbo_benchmarks.simopt_study import comparison
    from jbo_benchmarks.simopt_study.peer_cases import PEERS

    runner = runner_for(options, commit=list(PEERS) if options.store else ())
    comparison.main(Report(options.out / "simopt"), runner, options.problems)


def run_simulation_speed(options: argparse.Namespace) -> None:
    from jbo_benchmarks import simulation_speed

    simulation_speed.main(options.replications, options.repeats, options.cores)


def list_runs(options: argparse.Namespace) -> None:
    from jbo_benchmarks.report import markdown
    from jbo_benchmarks.runner.keys import jbo_source

    path = _store_path(options)
    if not path.exists():
        raise SystemExit(f"There is no {path}. Run a benchmark first, or name a store with --runs.")
    with RunStore(path) as store:
        rows = [
            {"source": source, "runs": runs, "last run, UTC": last_run, "git commit": revision}
            for source, runs, last_run, revision in store.sources()
        ]
    print(markdown(rows) if rows else f"{path} holds no runs.")
    print(f"\nThe source of this jbo is {jbo_source()}.")


def confirm_stored(options: argparse.Namespace) -> None:
    from jbo_benchmarks.committed_cases import committed_cases
    from jbo_benchmarks.runner import committed

    confirmed = [case for case in committed_cases() if committed.confirm(case)]
    for case in confirmed:
        print(f"stored/{case.committed}.json: {case.problem}")
    print(f"{len(confirmed)} entries were out of date, and now count for today's code.")


def _experiments(package: str, folder: str, options: argparse.Namespace, variant: bool) -> None:
    from jbo_benchmarks.report import Report

    only = options.only
    experiments = importlib.import_module(f"jbo_benchmarks.{package}").EXPERIMENTS
    if unknown := set(only or ()) - set(experiments):
        raise SystemExit(f"--only: no {', '.join(unknown)}. Choose from {', '.join(experiments)}.")
    runner = runner_for(options)
    report = Report(options.out / folder)
    for name in only or experiments:
        start = time.perf_counter()
        experiments[name](report, runner, variant)
        print(f"\n{name} took {time.perf_counter() - start:.0f} s", flush=True)
    print(f"Tables and figures are in {report.directory}")


def run_reproduce(options: argparse.Namespace) -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise SystemExit('Figures need Matplotlib. In the checkout: pip install ".[plot]"')
    paper = options.paper
    _experiments(f"reproduce.{paper}", paper, options, options.full)


def run_offers(options: argparse.Namespace) -> None:
    from jbo_benchmarks.isolation import require

    require("peers,benchmarks,pandas", "optuna", "botorch", "sklearn", "ioh", "pandas")
    _experiments("offers", "offers", options, options.develop)


def run_laboratory(options: argparse.Namespace) -> None:
    from jbo_benchmarks.experiments import plates
    from jbo_benchmarks.isolation import require

    require("experiments", "rdkit", "pandas")
    if options.store:
        runner_for(options, commit=["BayBE"]).run(plates.peer_cases())
    else:
        _experiments("experiments", "experiments", options, options.develop)


def run_search_cv(options: argparse.Namespace) -> None:
    from jbo_benchmarks.isolation import require

    require("benchmarks", "sklearn")
    from jbo_benchmarks import search_cv

    if options.store:
        require("peers", "optuna", "optuna_integration")
        runner_for(options, commit=list(search_cv.PEERS)).run(search_cv.peer_cases())
    else:
        search_cv.main(runner_for(options))


def run_manual(options: argparse.Namespace) -> None:
    from jbo_benchmarks.manual import command

    command.main(runner_for(options), options.measure)
