"""Merged cells, errors, bare formulas and hidden sheets."""

import re
import zipfile

import openpyxl
import pytest
from builders import crowd

import epicell

PEOPLE = [["id", "home"], ["a", 7], ["b", None], ["c", None], ["d", 8], ["e", None]]
HOMES = crowd(cells={"table": "t.xlsx"}, contacts={"home": {"groups": "home"}})


def save(rows, *merged, hidden=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    if hidden:
        sheet = book.create_sheet("old", 0)
        sheet.sheet_state, book.active = "hidden", 1
        for row in hidden:
            sheet.append(row)
    book.save("t.xlsx")


def rewrite_sheet(pattern, replacement):
    """Change the saved XML, to store what openpyxl cannot."""
    with zipfile.ZipFile("t.xlsx") as book:
        parts = {name: book.read(name).decode() for name in book.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet], changes = re.subn(pattern, replacement, parts[sheet])
    assert changes
    with zipfile.ZipFile("t.xlsx", "w") as book:
        for name, text in parts.items():
            book.writestr(name, text)


def housemates(cell, model=HOMES):
    return list(epicell.load(model).contacts(cell)["home"])


def refusal(model=HOMES):
    with pytest.raises(epicell.InputError) as error:
        epicell.load(model)
    return str(error.value)


@pytest.mark.parametrize("home", [7, "7", "H7"])
def test_a_household_that_is_merged_down_keeps_its_members(here, home):
    save([PEOPLE[0], ["a", home], *PEOPLE[2:]], "B2:B4", "B5:B6")
    assert (housemates("c"), housemates("e")) == (["a", "b"], ["d"])


def test_merged_cells_of_a_table_with_a_margin_and_a_tall_title(here):
    save([[None, "The survey"], [], *([None, *row] for row in PEOPLE)], "B1:C2", "C4:C6")
    assert (housemates("c"), housemates("e")) == (["a", "b"], [])


def test_a_tall_row_is_one_person(here):
    save([["name", "home"], [], ["a", "H"], [], ["b", "H"]], "A1:A2", "B1:B2", "A3:A4", "B3:B4")
    assert housemates("0") == [1]


def test_a_merged_count_of_cases_is_counted_once_and_a_merged_place_is_repeated(here):
    rows = [["North", 1, 5], [None, 2, 30], [None, 3, None], ["South", 1, 2], ["East", 1, 4]]
    save([["region", "week", "cases"], *rows, ["West", 1, 1]], "A2:A4", "C3:C4")
    totals = epicell.cases("t.xlsx").table.groupby("location")["value"].sum().to_dict()
    assert totals == {"North": 35, "South": 2, "East": 4, "West": 1}


def test_a_header_of_two_merged_rows(here):
    header = [["Region", "Week", None, None, "Total"], [None, 1, 2, 3]]
    save([*header, ["North", 5, 9, 7, 21], ["South", 2, 0, 4, 6]], "A1:A2", "B1:D1", "E1:E2")
    totals = epicell.cases("t.xlsx").table.groupby("location")["value"].sum().to_dict()
    assert (totals["North"], totals["South"]) == (21, 6)


def test_a_census_may_merge_its_labels_but_not_its_counts(here):
    model = crowd(cells={"count": 10, "attributes": {"age": {"shares": "t.xlsx"}}})
    save([["age", "total"], [5, 10], [None, 20], [70, 70]], "A2:A3")
    assert epicell.load(model)._space.cells.numbers("age").tolist().count(5) == 3
    save([["age", "total"], [5, 30], [6, None], [70, 70]], "B2:B3")
    assert refusal(model).startswith("t.xlsx:3: column 'total' is merged with the cell above")


@pytest.mark.parametrize(
    ("value", "words"),
    [("#REF!", "the error #REF!"), ("#NAME?", "the error #NAME?"), ("=B2", "the formula =B2")],
)
def test_a_cell_with_no_value_is_refused_only_where_its_column_is_used(here, value, words):
    save([["id", "home", "work"], ["a", 7, 1], ["b", value, 1]])
    assert refusal().startswith(f"t.xlsx:3: cell B3 holds {words}")
    assert housemates("a", HOMES | {"contacts": {"home": {"groups": "work"}}}) == ["b"]
    rules = [{"from": "S", "to": "I", "when": "home > 1"}]
    assert "cell B3" in refusal(HOMES | {"contacts": {}, "rules": rules})
    assert "cell B3" in refusal(crowd(cells=None, contacts={"n": {"network": "t.xlsx"}}))


def test_not_available_is_a_missing_value_with_a_warning(here):
    save([["id", "home"], ["a", 7], ["b", "#N/A"], ["c", 7]])
    assert housemates("a") == ["c"]
    assert "t.xlsx: cell B3 holds #N/A" in " ".join(epicell.load(HOMES).notes)


def test_a_broken_reference_in_a_sheet_that_was_saved_as_text(here):
    (here / "t.csv").write_text("id,home,work\na,7,1\nb,#¡REF!,1\nc,7,#N/A\n", "cp1252")
    model = HOMES | {"cells": {"table": "t.csv"}}
    assert refusal(model).startswith("t.csv:3: this row holds the spreadsheet's error #¡REF!")
    assert housemates("a", model | {"contacts": {"home": {"groups": "work"}}}) == ["b"]


def test_a_row_of_units_beside_tall_titles_is_not_a_person(here):
    save([["id", "home", "age"], [None, None, "(years)"], ["a", 1, 3]], "A1:A2", "B1:B2")
    assert refusal().startswith("t.xlsx:2: column 'id' is empty")


def test_the_stored_results_of_formulas(here):
    save([["id", "home"], ["a", 7], ["b", "=B2"]])
    rewrite_sheet("<v ?/>|<v></v>", "<v>7</v>")
    assert housemates("a") == ["b"]
    rewrite_sheet("</f><v>7</v>", "</f><v>0</v>")  # As XlsxWriter leaves every formula.
    assert "never calculated" in refusal()
    rewrite_sheet(r'<c r="B3".*?</c>', '<c r="B3" t="str"><f>""</f><v></v></c>')
    assert housemates("a") == []


def test_in_a_population_an_error_is_no_data_and_a_bare_formula_is_refused(here):
    model = crowd(cells={"population": "t.xlsx"})
    save([[1, 2], [3, "#DIV/0!"]])
    loaded = epicell.load(model)
    assert (loaded._space.cells.size, loaded.notes[0].code) == (6, "inputs.error-as-no-data")
    save([[1, 2], [3, "=A1"]])
    assert "cell B2 holds the formula" in refusal(model)


def test_a_hidden_sheet_is_read_only_if_there_is_no_other(here):
    old = [["id", "home"], ["a", 1], ["z", 1]]
    save([["id", "home"], ["a", 1], ["b", 1]], hidden=old)
    assert housemates("a") == ["b"]
    save([], hidden=old)
    assert housemates("a") == ["z"]
    assert "the hidden sheet 'old'" in epicell.load(HOMES).notes[0]


def save_ods(*rows):
    spaces = "".join(
        f' xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    with zipfile.ZipFile("t.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content{spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def test_an_ods_file(here):
    def cell(text, keys=""):
        start = f'<table:table-cell office:value-type="string" {keys}>'
        return f"{start}<text:p>{text}</text:p></table:table-cell>"

    model = HOMES | {"cells": {"table": "t.ods"}}
    top = [cell("id"), cell("home")], [cell("a"), cell("H", 'table:number-rows-spanned="2"')]
    rows = [*top, [cell("b"), "<table:covered-table-cell/>"]]
    save_ods(*rows)
    assert housemates("b", model) == ["a"]
    save_ods(*rows, [cell("c"), cell("#REF!", 'table:formula="of:=#REF!" office:string-value=""')])
    assert "cell B4 holds the error #REF!" in refusal(model)
    save_ods(*rows, [cell("c"), '<table:table-cell table:formula="of:=[.B2]"/>'])
    assert "cell B4 holds the formula" in refusal(model)
