"""Tables in zip archives, and text in the code pages of DOS and of old Macs."""

import gzip
import io
import zipfile

import pandas as pd
import pytest
from builders import crowd, refusal

import epicell
from epicell._inputs.files import File

PEOPLE = "id,age\nana,3\nluis,4\n"


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook():
    pd.read_csv(io.StringIO(PEOPLE)).to_excel(stream := io.BytesIO(), index=False)
    return stream.getvalue()


def with_directory_bytes(offset, value):
    """Return an archive with some bytes changed in its central directory's first entry."""
    content = bytearray(zipped({"p.csv": PEOPLE}))
    start = content.index(b"PK\x01\x02") + offset
    content[start : start + len(value)] = value
    return bytes(content)


@pytest.mark.parametrize(
    "members",
    [
        {"p.csv": PEOPLE},
        {"d/": "", "d/P.TXT": PEOPLE, "__MACOSX/d/._P.TXT": "x", "d/.DS_Store": "x"},
        {"README.txt": "Hello", "p.csv": PEOPLE, "Diccionario de datos.xlsx": "x", "a.pdf": "x"},
        {"LICENSE": "Free", "metadata.csv": PEOPLE},
        {"p.csv.gz": gzip.compress(PEOPLE.encode())},
        {"p.xlsx": workbook(), "~$p.xlsx": "x"},
    ],
)
def test_the_one_table_in_a_zip(members, here):
    (here / "p.zip").write_bytes(zipped(members))
    assert epicell.check(crowd(cells={"table": "p.zip"}))["cells"] == 2


def test_zipped_cases(here):
    (here / "c.zip").write_bytes(zipped({"c.csv": "date,cases\n2024-01-01,3\n2024-01-02,4\n"}))
    assert epicell.cases("c.zip").table["value"].tolist() == [3, 4]


BAD_ZIPS = {
    "holds 2 tables: 'a.csv', 'b/c.tsv'": zipped({"a.csv": PEOPLE, "b/c.tsv": PEOPLE}),
    "no table, only 'a.pdf', 'readme.txt'": zipped({"a.pdf": "x", "readme.txt": "x"}),
    "p.zip: the file is empty": zipped({}),
    "p.zip/p.csv:4: the id 'ana'": zipped({"p.csv": PEOPLE + "ana,5\n"}),
    "cut short": zipped({"p.csv": PEOPLE})[:-30],
    "is damaged": with_directory_bytes(16, b"sum?"),
    "needs a password": with_directory_bytes(8, b"\x01"),
    "compressed in a way": with_directory_bytes(10, b"\x09"),
    "unpacked, holds more than 1,024 MiB": with_directory_bytes(27, b"\x7f"),
}


@pytest.mark.parametrize("words", BAD_ZIPS)
def test_a_bad_zip(words, here):
    (here / "p.zip").write_bytes(BAD_ZIPS[words])
    assert words in refusal(crowd(cells={"table": "p.zip"}))


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac_roman"])
@pytest.mark.parametrize(
    "text",
    [
        "Año;Semana;Bogotá;Nariño\n2024;1;5;6\n",
        "año,casos\n",
        "lugar,casos\nBogotá,1\n",
        "MUNICIPIO\nMEDELLÍN\nCÓRDOBA\nBOGOTÁ\nNARIÑO\n",
        "Município;Notificações\nSão Paulo;1\nGoiânia;2\n",
        "id\nInés\nRaúl\nVerónica\n",
        "département\nRhône\nIsère\n",
        "Kreis\nMünchen\nKöln\n",
    ],
)
def test_the_code_page_is_told_by_its_words(text, encoding):
    assert File("t", text.encode(encoding), "").text() == text


@pytest.mark.parametrize(
    "text",
    [
        "O’Brien,women’s,d’une",
        "urban–rural,0–4,“a”,b…",
        "San\xa0Jose,casa\xa0uno,Lima\xa0,1\xa0000",
        "£5,€6,37°C,Nº,1ª,m²,5µg,±2,©INS",
        "Total†,Cases‡,Deaths§",
        "Šibenik,Žilina,Cœur,Ålesund,Þór,Straße",
        "¿Cuántos?,¡Sí!,«a»",
    ],
)
def test_windows_text_is_not_taken_for_another(text):
    for part in (text, *text.split(",")):
        assert File("t", part.encode("cp1252"), "").text() == part
