"""Each choice has its reason, and a doubt is put as a question with the total of each answer."""

import json
import pickle
import shlex
from pathlib import Path

import pytest

import epicell

pytestmark = pytest.mark.usefixtures("here")
TWO_DISEASES = "day,city,flu,rsv\n1,A,5,1\n1,B,2,0\n2,A,4,3\n2,B,3,1\n"


def rows(header, *columns):
    return (
        header
        + "\n"
        + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    )


def cases(text, **options):
    Path("t.csv").write_text(text, "utf-8")
    return epicell.cases("t.csv", **options)


def questions(text):
    try:
        return cases(text).to_dict()["questions"], False
    except epicell.AmbiguousTableError as error:
        return error.questions, True


DAYS = [f"2024-03-{day:02}" for day in range(1, 9)]
COUNTS = [30, 52, 41, 66, 58, 73, 45, 39]


@pytest.mark.parametrize(
    ("text", "is_refused", "totals"),
    [
        (TWO_DISEASES, True, [14, 5, 19]),
        ("date,n\n03/04/2020,1\n04/04/2020,2\n", True, [3, 3]),
        ("t;n\n1;1.250\n2;2.500\n", True, [3.75, 3750]),
        (rows("date,positivity rate", DAYS, [0.5, 0.25] * 4), True, [8, 3]),
        (
            'day,target,value\n1,"flu, type A",5\n1,covid $,7\n2,"flu, type A",1\n2,covid $,2\n',
            True,
            [6, 9, 15],
        ),
        (
            rows(
                "date,source,cases",
                DAYS * 2,
                [*"a" * 8, *"b" * 8],
                COUNTS + [n + 1 for n in COUNTS],
            ),
            True,
            [816, 404, 412],
        ),
        (rows("date,cases", DAYS, [2, 5, 11, 20, 44, 90, 170, 350]), False, [692, 348]),
        (rows("date,cumulative cases", DAYS, COUNTS), False, [404, 9]),
        ("day,city,confirmed cases,probable cases\n1,A,5,1\n2,A,4,3\n", False, [9, 4]),
        (
            "t,city,disease,n\n1,A,dengue,5\n1,A,Zika,1\n2,A,dengue,3\n2,A,Zika,0\n",
            False,
            [9, 8, 1],
        ),
        ("day,cases\n1,5\n2,9\n2,3\n3,4\n", False, [21, 12]),
        ("fecha,notificados,confirmados\n2024-01-06,9,5\n2024-01-13,7,6\n", False, [11, 16]),
        (
            "id,onset,age\n" + "".join(f"{k % 19},2024-03-0{1 + k % 3},{k}\n" for k in range(20)),
            False,
            [20, 19],
        ),
        ("day,Cali,x9\n1,4,0.5\n2,3,7.25\n3,9,1.5\n", False, [16, 25.25]),
        ("day,in_care,first_seen,deaths\n1,40,5,1\n2,37,7,0\n", False, [89, 77, 12]),
        (
            rows("date,cases as sent,cases adjusted", DAYS, COUNTS, [31, *COUNTS[1:]]),
            True,
            [404, 405],
        ),
        ("onset,status\n2024-03-01,confirmed\n2024-03-01,\n2024-03-02,Discarded\n", False, [3, 2]),
        ("year,week,cases\n2026,1,5\n2026,2,3\n", False, [8, 8]),
        (
            "id,onset,reported\n1,2024-03-01,2024-03-04\n2,,2024-03-04\n3,2024-03-02,2024-03-06\n",
            False,
            [2, 3],
        ),
        ("time,S,I,R\n0,90,7,3\n1,80,12,8\n2,75,9,16\n", False, [28, 28, 245, 27]),
    ],
)
def test_each_answer_has_its_total_and_its_flag_gives_it(cli, text, is_refused, totals):
    (question,), was_refused = questions(text)
    assert (was_refused, [r["total"] for r in question["readings"]]) == (is_refused, totals)
    assert [r["is_taken"] for r in question["readings"]] == [not is_refused] + [False] * (
        len(totals) - 1
    )
    said = cli("cases", "t.csv")
    assert said.returncode == 2 * is_refused
    for reading in question["readings"]:
        assert reading["flags"] in said.stderr
        printed = json.loads(cli("cases", "t.csv", "--json", *shlex.split(reading["flags"])).stdout)
        facts = epicell.cases("t.csv", **reading["options"]).to_dict()
        for key in ("total", "first", "last"):
            assert printed[key] == facts[key] == reading[key]
        assert facts["questions"] == [] or not reading["options"]


def test_a_refusal_as_json_in_spanish_and_in_python(cli):
    Path("t.csv").write_text(TWO_DISEASES)
    printed = cli("cases", "t.csv", "--json", "--lang", "es")
    assert (
        "¿qué columna contiene los casos? Elija una opción:\n  --value flu (14 en total)"
        in printed.stderr
    )
    assert json.loads(printed.stdout)["questions"][0]["readings"][1]["options"] == {"value": "rsv"}
    assert not Path("out").exists()
    for command in (epicell.cases, epicell.forecast):
        with pytest.raises(
            epicell.InputError, match=r'value=\["flu", "rsv"\] \(19 in all\)'
        ) as error:
            command("t.csv")
    assert pickle.loads(pickle.dumps(error.value)).questions == error.value.questions


def test_readings_that_agree_raise_no_question():
    assert cases("day,city,confirmed cases,probable cases\n1,A,5,5\n2,A,4,4\n").notes == []


def test_every_choice_has_a_reason_and_routine_ones_are_no_warnings():
    text = "Boletín semanal\nAño,SE,Municipio,Población,Casos,Tasa\n" + "".join(
        f"2024,{week},{town},{people},{n},{n / people:.4f}\n"
        for week, counts in enumerate([(3, 8, 11), (9, 4, 13), (2, 7, 9)], 1)
        for town, people, n in zip(("Alta", "Baja", "Total"), (700, 900, 1600), counts, strict=True)
    )
    table = cases(text)
    topics = ["layout", "time", "weeks", "place", "count", "running-total", "totals", "rows"]
    assert (list(table.to_dict()["reasons"]), table.notes) == (topics, [])
    assert "were not counted: 'Población' (denominators); 'Tasa' (rates" in table.describe()
    assert "- Semanas: epidemiológicas, desde el domingo, como sugiere 'SE'." in table.describe(
        lang="es"
    )
    assert "- Count: as given with value." in cases(text, value="Casos").describe(
        interface="python"
    )


def test_a_flag_and_its_opposite(cli):
    cases("day,cases\n1,4\n")
    assert (
        "cannot go with --no-cumulative"
        in cli("cases", "t.csv", "--cumulative", "--no-cumulative").stderr
    )


def test_of_several_sums_the_one_over_diseases_is_asked_about():
    lines = [f"1,A,{ward},{disease},{k}" for ward in "xy" for k, disease in enumerate("pqr", 4)]
    (question,), _ = questions("\n".join(["day,city,ward,disease,cases", *lines]))
    assert question["readings"][1]["flags"] == "--where disease=r"
