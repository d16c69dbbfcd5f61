"""Splits by an attribute and Cell-DEVS runs go through the disk, and give the same files."""

import mmap

import numpy as np
import pytest
from cdpp_builders import ma

import epicell
from epicell._results import spool
from epicell._results.outcome import OutcomeMerger
from epicell._results.widening import WideningSpool
from epicell._runs import executor

pytestmark = pytest.mark.usefixtures("here")
HELD = 4000


def hold_little(monkeypatch):
    monkeypatch.setattr(spool, "MAX_HELD", HELD)
    monkeypatch.setattr(spool, "_BLOCK_BYTES", HELD)
    monkeypatch.setattr(executor, "_MAX_BYTES", HELD)
    monkeypatch.setattr("epicell._results.netcdf._CHUNK_BYTES", HELD // 4)


def is_on_disk(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(getattr(array, "obj", None), mmap.mmap)


def wanderer():
    """Return a model whose runs each take their own transitions between bands."""
    step = "{ min(50, (0,0) + 0.01 + 9 * random * random * random) } 1 { (0,0) < #macro(top) }"
    files = {"m.inc": "#BeginMacro(top)\n50\n#EndMacro\n"}
    return ma(step, "{(0,0)} 1 {t}", head="#include(m.inc)\n", files=files)


def blinker():
    return ma("{ 1 - (0,0) } 1 { t }", dim="(5,5)")


CASES = {
    "by": (lambda: epicell.simulate("town", by="age", until=3, runs=4, seed=1), "counts_by"),
    "cell-devs": (lambda: epicell.simulate(wanderer(), until=20, runs=30, seed=1), "flows"),
    "changes": (lambda: epicell.simulate(blinker(), until=60, changes=True, seed=1), "change_t"),
    "sweep": (
        lambda: epicell.sweep(wanderer(), vary={"top": "1:3:6"}, until=2, runs=9, seed=1),
        "measures",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_results_that_go_through_the_disk_give_the_same_files(case, monkeypatch):
    make, variable = CASES[case]
    held = make().save("held")
    expected = epicell.open_result("held").dataset
    hold_little(monkeypatch)
    result = make()
    assert is_on_disk(result.dataset[variable].values)
    for a, b in zip(held, result.save("spooled"), strict=True):
        assert a.suffix == ".nc" or a.read_bytes() == b.read_bytes()
    opened = epicell.open_result("spooled").dataset
    assert is_on_disk(opened[variable].values)
    assert opened.identical(expected)


def test_a_batch_is_sized_by_the_split_that_the_one_before_had(monkeypatch):
    one_run = epicell.simulate("town", by="age", until=3).counts_by.nbytes
    sizes, add = [], OutcomeMerger.add
    monkeypatch.setattr(executor, "_MAX_BYTES", 10 * one_run)
    monkeypatch.setattr(
        OutcomeMerger,
        "add",
        lambda self, batch: (sizes.append(len(batch.counts)), add(self, batch)),
    )
    epicell.simulate("town", by="age", until=3, runs=40, threads=1)
    assert sum(sizes) == 40
    assert max(sizes) < 10


@pytest.mark.parametrize("is_large", [False, True])
def test_batches_are_widened_to_the_labels_of_all(is_large, monkeypatch):
    monkeypatch.setattr(spool, "MAX_HELD", 100 if is_large else 10_000)
    every, joined = np.array([1.0, 2.0, 3.0, np.nan]), WideningSpool(6)
    expected = np.zeros((6, 2, 4, 1), np.int64)
    for run, columns in enumerate([[], [1], [1], [0, 3], [3], [1, 2]]):
        expected[run][:, columns] = 10 * run + np.array(columns, int)[:, None]
        joined.add(every[columns], expected[run : run + 1, :, columns])
    np.testing.assert_array_equal(joined.labels, every)
    np.testing.assert_array_equal(array := joined.array(), expected)
    assert is_on_disk(array) == is_large
