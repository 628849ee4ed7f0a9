"""Compiled code that nobody will ask for again is let go."""

import gc
import os
import subprocess
import sys
import weakref

import jax
import pytest

import jbo

REPEATED = """
import jbo, resource, sys

def acquisition():
    def lower_bound(context):
        def score(x):
            mean, std = context.posterior.mean_and_std(x)
            return (2 * std - mean)[0]
        return score
    return lower_bound

for _ in range(55):
    algorithm = jbo.BO(acquisition=acquisition())
    jbo.minimize(lambda x: x @ x, [(-1, 1)] * 2, budget=10, algorithm=algorithm, seed=0)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss has other units elsewhere")
def test_memory_levels_off_with_a_fresh_acquisition_in_every_call():
    # A child inherits its parent's peak, so a shell stands between the two.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, REPEATED]
    usual_allocator = os.environ | {"LD_PRELOAD": "", "PYTHONMALLOC": ""}  # CI sets another one.
    printed = subprocess.check_output(command, text=True, env=usual_allocator)
    megabytes = list(map(int, printed.split()))
    assert megabytes[-1] < 1000
    early_growth = megabytes[6] - megabytes[1]
    assert megabytes[-1] - megabytes[-21] < early_growth


@pytest.mark.thorough
def test_run_lets_go_of_the_code_of_old_objectives(monkeypatch):
    from jbo.compiled import memory, programs

    monkeypatch.setattr(programs, "_program", memory.Memory(most_recent=1))

    def run_a_new_function(power):
        key = jax.random.key(0)
        jbo.run(jbo.RandomSearch(), lambda x: x[0] ** power, [(0, 1)], budget=2, key=key)
        return weakref.ref(next(reversed(programs._program._recent.values())))

    first, second = run_a_new_function(2), run_a_new_function(3)
    gc.collect()
    assert first() is None
    assert second() is not None


def test_a_loop_over_more_keys_than_are_kept_makes_each_at_most_twice():
    from jbo.compiled.memory import Memory

    memory, made = Memory(most_recent=3), []
    for key in list(range(10)) * 5:
        assert memory.get(key, lambda key=key: made.append(key) or -key) == -key
    assert max(map(made.count, made)) == 2
