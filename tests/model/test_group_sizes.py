"""Tables of group sizes, as censuses publish them."""

import pandas as pd
import pytest

from epicell import InputError
from epicell._model.document import Document
from epicell._model.group_sizes import read_group_sizes

SHARES = {1: 0.2, 2: 0.5, 6: 0.3}


def read(folder, source):
    if isinstance(source, str):
        (folder / "sizes.csv").write_text(source, "utf-8")
        source = "sizes.csv"
    document = Document("model", folder, "", {}, {})
    shares = read_group_sizes(document, source, ("sizes",))
    return shares, [note.code for note in document.all_notes()]


@pytest.mark.parametrize(
    "source",
    [
        "1,20\n2,50\n6,30\n",
        "size,share\n6,30%\n1,20%\n2,50%\n",
        "tamaño;hogares\n1 persona;0,2\n2 personas;0,5\n3 personas;0\n6 personas;0,3\n",
        "Details,Values\nsize,n\n1,2\n2,5\n6,3\n",
        "households,size\n200,1\n500,2\n300,6\n",
        ",size,n\n0,1,2\n1,2,5\n2,6,3\n",
        "size,people,households\n1,2,2\n2,10,5\n6,18,3\n",
        pd.DataFrame({"size": [1, 2, 6], "n": [2, 5, 3]}),
        pd.Series([1, 1, 2, 2, 2, 2, 2, 6, 6, 6]).value_counts(),
    ],
)
def test_shares_and_counts_are_read_in_their_usual_layouts(tmp_path, source):
    assert read(tmp_path, source) == (pytest.approx(SHARES), [])


@pytest.mark.parametrize("label", ["6+", "6 o más", "6 or more people", "6 personas y más", "≥6"])
def test_an_open_size_and_a_total_are_noted(tmp_path, label):
    shares, notes = read(tmp_path, f"size,n\nTotal,10\n1,2\n2,5\n{label},3\n")
    assert shares == pytest.approx(SHARES)
    assert notes == ["inputs.skipped-totals", "lookups.open-size"]


def test_doubtful_shares_are_noted(tmp_path):
    assert read(tmp_path, "1,20%\n2,50%\n")[1] == ["lookups.sizes-sum"]
    assert read(tmp_path, "size,people\n1,20\n2,50\n")[1] == ["lookups.sizes-of-people"]


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        ("1,2\n0,5", "3: '0' is not the size"),
        ("1,2\n2.5,5", "3: '2.5' is not the size"),
        ("1,2\n3-4,5", "3: '3-4' is not the size"),
        ("1,2\n1,5", "3: the size 1 is listed twice"),
        ("1,2\n2,-5", "3: the size 2 has a negative"),
        ("1,2\n2,many", "3: .*many"),
        ("1,0\n2,0", "has no groups"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(tmp_path, rows, error):
    with pytest.raises(InputError, match=error):
        read(tmp_path, f"size,n\n{rows}\n")
