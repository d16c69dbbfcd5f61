"""The trials of a word, against draws in Python's own integers, on each family of processors."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from reference import streams

from epicell._engines.native import bernoulli, compiler
from epicell._engines.native.draws import ALWAYS
from epicell._engines.native.processor import InstructionSet, instruction_set
from epicell._engines.native.scalars import at_uint8, at_uint16, at_uint32
from epicell._engines.native.simd import load, negative

compiler.register_routines()

KEY, FIRST = 123456789, 64 * 1000
ALL_ONES = 0xCF9A04AFFA6BADC0
"""The state for which SplitMix64 gives 2 ** 64 - 1."""


def mask_of(key, thresholds):
    passes = (streams.draw(key, FIRST + k) < limit for k, limit in enumerate(thresholds))
    return sum(int(passed) << k for k, passed in enumerate(passes))


def near_draws(key):
    """Thresholds whose leading bits cannot settle a trial, and the two extremes."""
    draws = [streams.draw(key, FIRST + k) for k in range(64)]
    return [0, 1, ALWAYS - 1, ALWAYS, *(draw + gap for draw in draws for gap in (0, 1))]


def key_with_all_ones():
    key = (ALL_ONES - (FIRST // 2 + 3) * 0x9E3779B97F4A7C15) % 2**64
    assert streams.branch(key, FIRST // 2 + 2) == 2**64 - 1
    return (key + 2**63) % 2**64 - 2**63


def test_one_threshold():
    trial = numba.njit(lambda key, limit: negative(bernoulli.draws_below(key, FIRST, limit)))
    for key in (KEY, key_with_all_ones()):
        for limit in [*near_draws(key), *range(7, ALWAYS, 2**25)]:
            assert trial(key, limit) % 2**64 == mask_of(key, [limit] * 64), limit


@pytest.mark.parametrize(
    ("n_entries", "dtype"), [(9, "uint8"), (32, "uint8"), (200, "uint8"), (700, "uint16")]
)
def test_a_table_of_thresholds(n_entries, dtype):
    size = bernoulli.table_size(n_entries)
    draws_below, at_indices = bernoulli.draws_below_table(size), globals()[f"at_{dtype}"]

    @numba.njit
    def trial(key, addresses):
        table, leading = at_uint32(addresses[0]), at_uint16(addresses[1])
        planes, pairs = at_uint8(addresses[2]), at_uint32(addresses[3])
        bernoulli.prepare_table(table, n_entries, leading, planes, pairs)
        indices = load(at_indices(addresses[4]), 0)
        return negative(draws_below(key, FIRST, table, leading, planes, pairs, indices))

    random = np.random.default_rng(0)
    table, indices = np.zeros(size, "uint32"), np.zeros(64, dtype)
    forms = np.zeros(size, "uint16"), np.zeros(64, "uint8"), np.zeros(256, "uint32")
    addresses = np.array([array.ctypes.data for array in (table, *forms, indices)])
    for key in (KEY, key_with_all_ones()):
        for turn in range(200):
            limits = near_draws(key) if turn % 2 else random.integers(0, ALWAYS, 999)
            table[:n_entries] = random.choice(limits, n_entries)
            indices[:] = random.integers(0, random.choice([n_entries, min(n_entries, 33)]), 64)
            assert trial(key, addresses) % 2**64 == mask_of(key, table[indices].tolist())


@pytest.mark.parametrize("family", [InstructionSet.AVX2, InstructionSet.OTHER])
def test_narrower_processors(family):
    if instruction_set().value >= family.value:
        pytest.skip("The tests above cover this family, or it cannot run here.")
    name = "haswell" if family is InstructionSet.AVX2 else "generic"
    script = (
        "import test_bernoulli as t; print(t.instruction_set().name); t.test_one_threshold();"
        "t.test_a_table_of_thresholds(9, 'uint8'); t.test_a_table_of_thresholds(200, 'uint8')"
    )
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    settings = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": "", "PYTHONPATH": paths}
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | settings, capture_output=True, text=True
    )
    assert (done.stdout.strip(), done.returncode) == (family.name, 0), done.stderr
