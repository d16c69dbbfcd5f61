"""The JSON keys, CSV columns and NetCDF variables that the commands write."""

import contextlib
import io
import json
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

from release.runs import MODELS

FIT = "--seed 1 --runs 3000"
COMMANDS = {
    "examples": ["examples"],
    "new": ["new sir copy"],
    "check": ["check lockdown.yaml --scenario closures"],
    "check a network": ["check network.yaml"],
    "check Cell-DEVS": ["check std-devs.ma"],
    "run": ["run town.yaml --runs 2 --seed 1 --cells --by place"],
    "run equations": ["run mixed-sis.yaml --engine ode --until 5"],
    "run Cell-DEVS": ["run std-devs.ma --seed 1 --changes"],
    "resume": ["run town.yaml --seed 1 --until 4 --checkpoint-every 2", "resume out --until 6"],
    "report": ["run town.yaml --seed 1", "report out"],
    "compare": ["compare town.yaml --scenario caution --runs 3 --seed 1"],
    "sweep": ["sweep town.yaml --vary beta=0.1,0.2,0.3 --runs 2 --seed 1"],
    "r0": ["r0 mixed-sis.yaml --threshold beta --over-time --runs 500 --until 5 --seed 1"],
    "equilibria": ["equilibria mixed-sis.yaml --vary beta=0.001,0.002"],
    "cases": ["cases weekly.csv"],
    "fit": [f"fit mixed-sis.yaml ill.csv --observe I=I --estimate beta=0:0.01 {FIT}"],
    "forecast": ["forecast weekly.csv --horizon 2 --seed 1"],
    "backtest": ["backtest weekly.csv --horizons 2 --seed 1"],
    "learn": ["learn sir.yaml --runs 3 --seed 1 -o out"],
    "train": ["train sir.yaml --runs 20 --steps 3 --seed 1 -o out"],
}
"""Only the last command of each is looked at."""
SLOW = ("backtest", "learn", "train")


def _paths(value, path):
    """Yield the path of every key. The items of a list count as one."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _paths(inner, f"{path}[]")


def _call(command):
    from epicell._cli.main import main

    printed, words = io.StringIO(), ["epicell", *command.split(), "--json"]
    with mock.patch.object(sys, "argv", words), contextlib.redirect_stdout(printed):
        try:
            main()
        except SystemExit as ending:
            assert not ending.code, command
    return json.loads(printed.getvalue())


def written_by(name):
    """Run one of the commands in the current folder, which must be empty."""
    shutil.copytree(MODELS, ".", dirs_exist_ok=True)
    weeks = pd.date_range("2024-01-06", periods=40, freq="7D")
    counts = (100 + 60 * np.sin(np.arange(40) / 4)).round()
    pd.DataFrame({"date": weeks, "cases": counts}).to_csv("weekly.csv", index=False)
    pd.DataFrame({"t": range(1, 7), "I": [2, 3, 6, 10, 18, 33]}).to_csv("ill.csv", index=False)
    found = set(_paths([_call(command) for command in COMMANDS[name]][-1], "--json"))
    columns = {}
    for path in Path("out").glob("*.*"):
        found.add(path.name)
        if path.suffix == ".json":
            found.update(_paths(json.loads(path.read_bytes()), path.name))
        elif path.suffix == ".csv":
            columns[path.name] = list(pd.read_csv(path, nrows=0))
        elif path.suffix == ".nc":
            with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as stored:
                found.update(f"{path.name}: {key}" for key in (*stored.variables, *stored.attrs))
    return {"keys": sorted(found), "columns": dict(sorted(columns.items()))}
