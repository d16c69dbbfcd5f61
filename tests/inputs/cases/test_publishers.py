"""Each known publisher's layout, with invented values, is named and gives its 12 cases."""

import re
from pathlib import Path

import pytest

import epicell
from epicell._inputs.cases.options import check_read_options
from epicell._inputs.cases.publishers import layouts

PARTS = Path(__file__).with_name("publisher_tables.txt").read_text("utf-8").split("\n== ")[1:]
TABLES = [re.split("; |\n", part, maxsplit=2) for part in PARTS]


@pytest.mark.parametrize(("name", "first", "text"), TABLES, ids=[name for name, *_ in TABLES])
def test_the_layout_is_named_and_read(here, name, first, text):
    (here / "t.csv").write_text(text, "utf-8")
    cases = epicell.cases("t.csv")
    facts = cases.to_dict()
    assert (facts["publisher"], facts["total"], str(facts["first"])) == (name, 12, first)
    assert f"Its layout is that of {name}." in cases.describe()


def test_each_entry_is_sound_and_has_a_table_here():
    assert sorted(entry["name"] for entry in layouts()) == sorted(name for name, *_ in TABLES)
    for entry in layouts():
        assert entry.keys() <= {
            "name",
            "columns",
            "or_also",
            "mostly",
            "title",
            "read",
            "rows",
            "question",
            "checked",
        }
        assert entry["checked"]
        for options in (entry.get("read", {}), *entry.get("question", ())):
            check_read_options(options)


def test_the_user_and_the_content_overrule_the_publisher(here):
    header = "Province/State,Country/Region,Lat,Long," + ",".join(f"3/{d}/20" for d in range(1, 8))
    (here / "t.csv").write_text(f"{header}\n,Norland,1.5,2,3,9,4,8,2,7,1\n")
    assert epicell.cases("t.csv").to_dict()["total"] == 34
    (here / "t.csv").write_text(next(text for name, _, text in TABLES if name == "CDC ILINet"))
    assert epicell.cases("t.csv", value="AGE 0-4").to_dict()["total"] == 3
