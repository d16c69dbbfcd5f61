"""Polars reads a large table just as the careful reader does, and with the same errors."""

import datetime
import hashlib
import io
import os
import pickle
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from builders import sir

import epicell
from epicell._inputs import bulk, frames, rows, series_columns
from epicell._inputs.columns import Column
from epicell._inputs.files import File
from epicell._inputs.series_columns import SeriesColumn
from epicell._inputs.tables import read_table, table_in_memory

N_FILES = int(os.environ.get("EPICELL_FUZZ", "50"))
PLAIN = ["1", "22", "3.5", "007", "ana", "José", "NA", "x^", "5%", "a#b"]
AWKWARD = ["", " ", " a ", "a b", "a  b", "a,b", "1,5", "a;b", "a\tb", 'say "hi"', "\xa0a", "a\x1f"]
ODD_LINES = ["", "  ", "# a comment", " % too", "#7", "short", "```", "Total", "\xa0# so"]
BAD_FIELDS = ['"open', 'mid"dle', '"shut"tail', ' "padded" ', '"two\nlines"', '"a\n# b\n\nc"']


def generated_file(rng):
    """Return a table of about a thousand rows, with some of the faults that files have."""
    delimiter, width = rng.choice(",,;\t| "), rng.randint(1, 5)
    values = PLAIN + rng.sample(AWKWARD, rng.randint(0, 4))
    quoted_share = rng.choice([0, 0, 0.3, 1])

    def field():
        text = rng.choice(values)
        if rng.random() < quoted_share or '"' in text or delimiter in text:
            return '"' + text.replace('"', '""') + '"'
        return text

    gap = delimiter if delimiter != " " else rng.choice([" ", " ", "   ", " \t"])
    pool = [gap.join(field() for _ in range(width)) for _ in range(100)]
    lines = [gap.join(f"c{k}" for k in range(width)), *rng.choices(pool, k=1000)]
    faults = [
        *ODD_LINES,
        delimiter * (width - 1),
        delimiter.join(['""'] * width),
        *(pool[0] + tail for tail in (delimiter, delimiter + "extra", " ", " \xa0")),
        *(gap.join([bad, *["1"] * (width - 1)]) for bad in BAD_FIELDS),
        f'"a\n{pool[1]}\nb"',
    ]
    for fault in rng.sample(faults, rng.randint(0, 4)):
        lines.insert(rng.randint(350, 650), fault)
    above = [[], [], ["The people of the town", ""], ["# made by hand"], [f"sep={delimiter}"]]
    below = [
        [],
        [],
        ["", "Source: the census"],
        [delimiter * (width - 1)] * 450,
        ["Note: a b"] * 450,
    ]
    lines = rng.choice(above) + lines + rng.choice(below)
    text = rng.choice(["\n", "\r\n", "\r"]).join(lines) + rng.choice(["", "\n"])
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))


def outcome(content, **options):
    """Return all that a table holds, or its error, and whether Polars read it."""
    try:
        table = read_table(File("t.csv", content, ""), **options)
    except epicell.InputError as error:
        return str(error), False
    facts = table.delimiter, table.notes, table.titles, table.comment_header
    contents = [list(column) for column in table.columns], list(map(int, table.lines)), facts
    return contents, table.columns[0].is_bulk


def test_both_readers_agree_on_generated_files(monkeypatch):
    n_in_bulk = n_refused = 0
    for seed in range(N_FILES):
        rng = random.Random(seed)
        content, is_matrix = generated_file(rng), rng.random() < 0.2
        monkeypatch.setattr(rows, "_BULK_BYTES", 2**30)
        careful, _ = outcome(content, is_matrix=is_matrix)
        monkeypatch.setattr(rows, "_BULK_BYTES", 0)
        monkeypatch.setattr(bulk, "_SCAN_BYTES", rng.choice([3000, 2**20]))
        monkeypatch.setattr(bulk, "_PARSE_BYTES", rng.choice([2000, 2**20]))
        monkeypatch.setattr(bulk, "_MAX_PLAIN_VALUES", rng.choice([0, 2**20]))
        fast, is_in_bulk = outcome(content, is_matrix=is_matrix)
        assert fast == careful, seed
        n_in_bulk, n_refused = n_in_bulk + is_in_bulk, n_refused + isinstance(fast, str)
    assert n_in_bulk > N_FILES / 2 and n_refused > N_FILES / 30


@pytest.mark.parametrize(
    ("row", "encoding"),
    [
        ("{0},Niño {0},1.5\n", "utf-8"),
        ('{0};"Niño; ""{0}""";1,5\r\n', "latin-1"),
        ("  {0}   Niño{0}  1.5 \n", "utf-8-sig"),
        ('"{0}" "Niño {0}" 1.5\n', "utf-8"),
        ("{0}\tNiño #{0}\t5%\n", "utf-16"),
    ],
)
def test_an_ordinary_file_is_read_in_bulk(row, encoding, monkeypatch):
    text = (
        "Los niños del pueblo en 2024\n\n" + "".join(map(row.format, range(3000))) + "Fuente: INS\n"
    )
    monkeypatch.setattr(rows, "_BULK_BYTES", 0)
    cut_one_by_one, find_table = [], rows._find_table
    monkeypatch.setattr(
        rows, "_find_table", lambda cut, _: cut_one_by_one.extend(cut.records) or find_table(cut, _)
    )
    table = read_table(File("t.csv", text.encode(encoding), ""))
    assert (len(table), table.lines[1500], table.row(1500)[0]) == (3000, 1503, "1500")
    assert len(cut_one_by_one) == 800


def test_a_small_table_does_not_import_polars(here):
    (here / "e.csv").write_text("a,b\nb,c\n")
    model = sir(cells=None, contacts={"n": {"network": "e.csv"}}, initial=None)
    script = f"import epicell, sys; epicell.load({model}); sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def forms_of(texts):
    """Return one column in each of the ways that it can be stored."""
    stored = ["unused", *texts[::-1], *texts]
    positions = np.arange(len(texts), dtype=np.int32) + len(texts) + 1
    few = sorted({*texts, "unused"})
    return [
        Column.of(texts),
        Column.from_codes(stored, positions),
        SeriesColumn(pl.Series(texts)),
        SeriesColumn(pl.Series(few * 2), np.array([few.index(t) for t in texts], np.int32)),
    ]


@pytest.mark.parametrize("form", range(4))
def test_a_column_behaves_as_its_list(form):
    texts = random.Random(0).choices(["b", "É", "é", "", "10", "2,5", "a long, long label"], k=60)
    column = pickle.loads(pickle.dumps(forms_of(texts)[form]))
    assert ("b" in column, "unused" in column, "\udce9" in column) == (True, False, False)
    assert column.labels == list(column.distinct) == list(dict.fromkeys(texts))
    assert [column.labels[code] for code in column.codes] == list(column) == texts
    assert (column[-1], column.index("É"), column.count("")) == (
        texts[-1],
        texts.index("É"),
        texts.count(""),
    )
    for part in (slice(5, 9), slice(None, None, -7), slice(70, 80)):
        assert column[part].labels == list(dict.fromkeys(texts[part]))
    assert list(column.take(np.array([3, 3, 0]))) == [texts[3], texts[3], texts[0]]
    assert list(column.take(column.argsort())) == sorted(texts)
    assert {*column.lower().translate({"é": "e"})} == {*texts, "e"} - {"É", "é"}
    assert {*column.where(column.search("^[0-9]")).floats()} == {10, 2.5}
    assert column.codes_of(Column.of(["z", texts[0]])).tolist() == [-1, 0]
    asked = SeriesColumn(pl.Series(["z", texts[0], "z"]))
    assert column.codes_of(asked).tolist() == [-1, 0, -1]
    assert list(Column.concat(Column.of(["z"]), column)) == ["z", *texts]
    assert list(column.edit(column.matches("b"), str.upper)) == [
        "B" if t == "b" else t for t in texts
    ]


@pytest.mark.parametrize("scale", [1, 10**9])
def test_whole_numbers_are_labelled_in_order_of_appearance(scale):
    texts = [str(scale * value) for value in random.Random(0).choices(range(-9, 30), k=50)]
    column, plain = SeriesColumn(pl.Series(texts)), Column.of(texts)
    assert (column.labels, column.codes.tolist()) == (plain.labels, plain.codes.tolist())


def test_texts_with_one_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(
        pl.Series, "hash", lambda series: pl.zeros(len(series), pl.UInt64, eager=True)
    )
    column = SeriesColumn(pl.Series(["b", "a", "b", "cc", "a"]))
    assert (column.labels, column.codes.tolist()) == (["b", "a", "cc"], [0, 1, 0, 2, 1])


def test_large_frames_are_spelled_as_small_ones(monkeypatch):
    frame = pd.DataFrame(
        {
            "whole": [1, -2, 2**62, 0, 5, 6],
            "real": [0.1, 7.0, np.nan, 1.5e-5, 1e22, -np.inf],
            "single": np.array([0.1, -0.0, 1 / 3, 1e-4, 123456.7, 2], np.float32),
            "text": [" a ", None, "Jose\u0301", "2024-01-02 00:00:00", "", "ñ"],
            "truth": [True, False] * 3,
            "day": pd.to_datetime(["2024-01-02 00:00", None, "2024-01-03 10:30"] * 2),
            "date": [datetime.date(2024, 1, 2), None] * 3,
            "kind": pd.Categorical(["x", None, "y"] * 2),
            "nullable": pd.array([1, None, 3] * 2, "Int64"),
            "mixed": [1, True, 1.5, "a", None, (1, 2)],
        }
    )
    typed = pl.DataFrame(
        {
            **{
                name: frame[name].to_numpy() for name in ("whole", "real", "single", "truth", "day")
            },
            "text": [" a ", None, "Jose\u0301", "b", "", "ñ"],
            "date": frame["date"].tolist(),
            "kind": pl.Series(["x", None, "y"] * 2, dtype=pl.Categorical),
            "list": [[1], [2]] * 3,
        }
    )
    typed.drop("list").write_parquet(stream := io.BytesIO())

    def spelled():
        parquet = read_table(File("t.parquet", stream.getvalue(), ""))
        tables = table_in_memory(frame, "t"), table_in_memory(typed, "t"), parquet
        return [column for table in tables for column in table.columns]

    small = spelled()
    monkeypatch.setattr(frames, "BULK_ROWS", 0)
    large = spelled()
    assert [list(column) for column in large] == [list(column) for column in small]
    assert list(small[1]) == ["0.1", "7", "", "1.5e-05", str(10**22), "-inf"]
    assert sum(column.is_bulk for column in large) == len(large) - 3


@pytest.mark.parametrize("with_people", [False, True])
def test_a_model_has_the_same_cells_by_either_reader(with_people, here, monkeypatch):
    rng = random.Random(1)
    ids = [rng.choice(["{}", "0{}", "-{}", "p{}", "Ñ{}"]).format(k) for k in range(1, 1200)]
    rng.shuffle(ids)
    people = [
        f"{name};h{rng.randrange(300)};{rng.choice(['1,5', 'NA', '1.200', '7'])}" for name in ids
    ]
    (here / "p.csv").write_text("\n".join(["id;home;x1", *people]), "utf-8")
    edges = [f"{rng.choice(ids)},{rng.choice(ids)},{rng.random()}" for _ in range(1500)]
    (here / "e.csv").write_text("\n".join(["from,to,w", *edges]), "utf-8")
    cells = {"table": "p.csv"} if with_people else None
    model = sir(cells=cells, contacts={"n": {"network": "e.csv", "weight": "w"}})

    def contents():
        space = epicell.load(model)._space
        roster, sources = space.cells.roster, space.layers["n"].sources
        arrays = [*roster.columns.values(), sources.starts, sources.cells, sources.values]
        return roster.ids, dict(roster.vocabulary), [array.tobytes() for array in arrays]

    careful = contents()
    monkeypatch.setattr(rows, "_BULK_BYTES", 0)
    monkeypatch.setattr(series_columns, "BULK_ROWS", 100)
    fast = contents()
    assert fast == careful and fast[0].is_bulk
    if not with_people:
        numbers = [name for name in fast[0] if name[0] not in "pÑ"]
        assert list(fast[0]) == sorted(numbers, key=int) + sorted({*fast[0]} - {*numbers})


@pytest.mark.parametrize("size", [3, 70_000])
def test_a_dataframe_has_the_digest_that_stored_checkpoints_hold(size):
    frame = pd.DataFrame({"id": range(size), "name": [f"Ñ'{k % 9}" for k in range(size)]})
    stored = repr((["id", "name"], [[*map(str, frame[name])] for name in frame]))
    assert table_in_memory(frame, "cells").digest() == hashlib.sha256(stored.encode()).hexdigest()
