"""Each rule of the CD++ file format, and each way to get it wrong."""

import contextlib
import gzip
import random
import re
from pathlib import Path

import pytest
from builders import refusal
from cdpp_builders import KEEP, changes, first_values, ma, text_of

import epicell

pytestmark = pytest.mark.usefixtures("here")
INCLUDE = "#include(m.inc)\n"


def macros(**bodies):
    return {"m.inc": "".join(f"#BeginMacro({k})\n{v}\n#EndMacro\n" for k, v in bodies.items())}


def test_macros_are_plain_text_and_the_first_wins():
    files = {
        "M.INC": "Ignored.\n#beginmacro (Sum<1,2>) a remark\n1 + 2 % so\n#ENDMACRO\n"
        "%#BeginMacro(all)\n#BeginMacro(sum<1,2>)\n9\n#EndMacro\n"
        "#BeginMacro(all)\nrule : { #Macro( SUM<1,2> ) * 2 } 1 {t}\n#EndMacro"
    }
    model = ma("7 1 {f}", head=" #Include (m.inc)\n", tail="#macro(all)", files=files, dim="(1,1)")
    assert changes(model) == [(1, "0 0", 5)]


def test_a_macro_that_is_a_number_is_a_parameter():
    model = epicell.load(
        ma("#macro(v) 1 {t}", head=INCLUDE, files=macros(V=3, spare=1), dim="(1,1)")
    )
    assert model.parameters == {"V": 3}
    assert changes(model.set(v=4)) == [(1, "0 0", 4)] and changes(model) == [(1, "0 0", 3)]
    assert "Did you mean 'spare'?" in refusal(model, set={"spar": 1})
    assert "never uses" in refusal(model, set={"spare": 1})


def test_spacing_case_and_line_breaks_mean_nothing():
    Path("m.ma").write_text(
        "[Top] COMPONENTS:Inner [inner] components : C\n[C] TYPE:flat Height:1 "
        "width\n: 2 % dim : (9,9)\n"
        "delay:Transport border : nonwrapped neighbors:other-name(0,0)(0, 1) initialvalue:1\n"
        "localTransition:R [r] RULE:{(0,0)-1}1{TrueCount=2}\n[unused] a : b\n"
        "[R] rule:{(0,0)}\n1\n{T}"
    )
    assert changes("m.ma") == [(1, "0 0", 0)]
    assert epicell.load("m.ma").notes == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "gzip"])
def test_encodings_and_line_ends(encoding):
    text = text_of(head="% Simulación\n", initialCellsValue="Año.val", tail="[epicell]\nname : Año")
    for name, content in {"M.MA": text, "AÑO.VAL": "(0,1) = 3"}.items():
        content = content.replace("\n", "\r\n")
        stored = gzip.compress(content.encode()) if encoding == "gzip" else content.encode(encoding)
        Path(name).write_bytes(stored)
    assert (first_values("M.MA"), epicell.load("M.MA").name) == ([0, 3], "Año")


def test_first_values_are_applied_in_a_fixed_order():
    keys = {
        "initialCellsValue": "m.val",
        "initialRowValue": ["1 2x2", "2 222"],
        "initialRow": "0 0.5 ? -1\n 1 7 7 7",
        "dim": "(4,3)",
        "initialValue": "?",
    }
    val = "no setting\n( 2, 0 )= 8 or so\n(2,0)=9\n% (2,1)=?\n(9,9)=1\n(3,2) = 1e2"
    assert first_values(ma(files={"m.val": val}, **keys)) == [
        *(0.5, "?", -1, 2, "?", 2),
        *(9, "?", 2, "?", "?", 100),
    ]
    files = {"m.map": "\n".join(map(str, range(13)))}
    assert first_values(ma(files=files, initialMapValue="m.map", **keys)) == list(range(12))


def test_only_a_val_keeps_64_bits():
    rules = "1 1 { (0,0) = 0.7 }", KEEP
    keys = {"initialRow": "0 0.7 0.7", "initialCellsValue": "m.val"}
    model = ma(*rules, files={"m.val": "(0,1) = 0.7"}, **keys)
    assert changes(model) == [(1, "0 0", 1)]
    assert "does not equal the 0.7 in a rule" in epicell.load(model).notes[0]
    classic = ma(*rules, tail="[epicell]\nfirstValueBits : 32", **keys)
    assert (len(changes(classic)), epicell.load(classic).notes) == (2, [])


def test_a_fault_comes_with_the_notes_that_may_explain_it():
    assert "warning: m.ma:13: '; 3 1 {t}' is not a rule" in refusal(ma("1 1 {f};", "3 1 {t}"))


def test_zones_are_boxes_and_the_later_wins():
    tail = "[a]\nrule : 1 1 {t}\n[b]\nrule : 2 1 {t}"
    zones = ["a { (0,0,0)..(1,0,1) }", "B {(1,0,1) (0,1,0)}"]
    model = ma("{(0,0,0)} 1 {t}", dim="(2, 2, 2)", neighbors="(0,0,0)", zone=zones, tail=tail)
    found = {cell: value for _, cell, value in changes(model)}
    assert found == {"0 0 0": 1, "0 0 1": 1, "1 0 0": 1, "1 0 1": 2, "0 1 0": 2}


def test_a_zone_never_falls_back_on_the_default_rules():
    model = ma(zone="a { (0,1) }", tail="[a]\nrule : 1 1 {f}")
    assert "no rule of [a] holds for cell (0,1)" in refusal(model)


def test_a_long_sum_needs_no_recursion():
    model = ma(f"{{{' + '.join(['1'] * 1200)}}} 1 {{{'(' * 2000}t{')' * 2000}}}", dim="(1,1)")
    assert changes(model) == [(1, "0 0", 1200)]


VAL, MAP = {"initialCellsValue": "m.val"}, {"initialMapValue": "m.map"}
NOTES = {
    "m.ma:12: 'initalrow' is not a key of [c], so it is not used. Did you mean": {
        "initalRow": "0 1"
    },
    "m.ma:6: 'inertia' is not 'inertial', so it means 'transport'": {"delay": "inertia"},
    "m.ma:8: 'wraped' is not 'wrapped'": {"border": "wraped"},
    "m.ma:11: 'initialValue' takes one word, so '5' is not used": {"initialValue": [0, 5]},
    "m.ma:14: no cell uses the rules of [other]": {"tail": "[other]\nrule : 1 1 {t}"},
    "ends the rules of [r], and the 1 after it are not used": {"tail": "# hm\nrule : 1 1 {t}"},
    "m.ma:1: there is no file 'm.inc', but no macro needs it": {"head": INCLUDE},
    "it is taken as (0,1)..(0,1)": {"zone": "r { (0,1)..(0,0) }"},
    "outside the space is not used": {"zone": "r { (0,1)..(5,5) }"},
    "m.val:2: this cell, and any other outside": VAL | {"files": {"m.val": "(0,0)=1\n(0,2)=1"}},
    "m.val:1: % is no comment in a .val": VAL | {"files": {"m.val": "% (0,0)=1"}},
    "m.val:1: the number ends at its comma": VAL | {"files": {"m.val": "(0,0)=1,5"}},
    "m.val:1: this is not (ROW,COL) = VALUE": VAL | {"files": {"m.val": "(0;0)=1"}},
    "m.val:1: only the first setting": VAL | {"files": {"m.val": "(0,0)=1 (0,1)=2"}},
    "m.ma:14: [c2] is no component": {"tail": "[c2]\ninitialValue : 1"},
    "m.ma:1: 'dim' is in no section": {"head": "dim : (3,3)\n"},
    "m.inc:1: it has no #BeginMacro": {"head": INCLUDE, "files": {"m.inc": "rule : 1 1 {t}"}},
    "m.ma:6: 'dim' is given already": {"dim": ["(1,2)", "(1,2)"]},
    "m.ma:14: '-----' is not a rule": {"tail": "-----"},
    "m.map:3: every cell has its value": MAP | {"files": {"m.map": "1\n2\n3"}},
    "m.pal:1: this is not [LOW;HIGH]": {"files": {"m.pal": "red"}},
    "'asec' is worked out rightly here": {"tail": "rule : {asec(2)} 1 {t}"},
}


@pytest.mark.parametrize("words", NOTES)
def test_what_is_not_used_is_noted(words):
    assert words in epicell.load(ma(**NOTES[words])).notes[0]


def rule(text):
    return {"tail": f"rule : {text}"}


BOMB = macros(**{f"m{k}": f"#macro(m{k + 1}) " * 9 for k in range(15)}, m15="")
MISTAKES = {
    "m.ma:3: [c] has no 'type'": {"type": None},
    "m.ma:3: [c] has no 'delay'": {"delay": None},
    "m.ma:3: [c] has no 'border'": {"border": None},
    "m.ma:3: [c] has no 'neighbors'": {"neighbors": None},
    "m.ma:3: [c] has no 'initialValue'": {"initialValue": None},
    "m.ma:3: [c] has no 'localTransition'": {"localTransition": None},
    "m.ma:3: [c] has no 'dim'": {"dim": None},
    "m.ma:12: the space has 'dim' already": {"width": 2},
    "m.ma:5: give 2 to 16 sizes": {"dim": "(0,3)"},
    "m.ma:5: this is more than 1,073,741,824 cells": {"dim": "(99999,99999)"},
    "m.ma:9: (0,0,1) has 3 coordinates. Give it 2": {"neighbors": "(0,0) (0,0,1)"},
    "m.ma:10: '0,5' is not a value": {"initialValue": "0,5"},
    "m.ma:11: there is no section [rr]. Did you mean 'r'?": {"localTransition": "rr"},
    "m.ma:12: row 0 has 3 values. Give it 2": {"initialRowValue": "0 101"},
    "m.ma:12: the row has 3 values. Give it 2": {"initialRow": "0 1 0 1"},
    "m.ma:12: '1' is not a row": {"initialRow": "1 0 0"},
    "m.ma:12: there is no file": VAL,
    "m.val:1: (0,0,0) has 3 coordinates": VAL | {"files": {"m.val": "(0,0,0)=1"}},
    "m.val:1: 'x' is not a value": VAL | {"files": {"m.val": "(0,0)=x"}},
    "m.map: it has 1 values for 2 cells": MAP | {"files": {"m.map": "1"}},
    "m.ma:14: there is no function 'truecont'. Did you mean": rule("1 1 { truecont = 1 }"),
    "m.ma:15: 'min' takes 2 arguments, and has 1": rule("1 1 { t and\n min(1) = 1 }"),
    "m.ma:14: the last part of a rule must be a condition": rule("1 1 { (0,0) }"),
    "m.ma:14: the value must be a number": rule("{1 = 1} 1 {t}"),
    "A comparison has two sides": rule("1 1 { 0 < (0,0) < 2 }"),
    "There are 2 '(' and 1 ')'": rule("1 1 { ((0,0) = 1 }"),
    "m.ma:14: 'rule' has no colon": {"tail": "rule 1 1 {t}"},
    "m.ma:14: this ends too soon": rule("1 {t}"),
    "m.ma:14: a neighbour is named by whole numbers": rule("{(0,0.5)} 1 {t}"),
    "m.ma:14: there is no macro 'x'. Add #include": rule("#macro(x) 1 {t}"),
    "m.ma:1: there is no file": rule("#macro(x) 1 {t}") | {"head": INCLUDE},
    "m.inc:2, used at m.ma:15: there is no function 'oops'": rule("{#macro(x)} 1 {t}")
    | {"head": INCLUDE, "files": macros(x="oops")},
    "macro 'x' uses itself": {"head": f"{INCLUDE}#macro(x)\n", "files": macros(x="#macro(x)")},
    "the macros add more than": {"head": f"{INCLUDE}#macro(m0)\n", "files": BOMB},
    "m.inc:1: macro 'x' never ends": {"head": INCLUDE, "files": {"m.inc": "#BeginMacro(x)\n1"}},
    "m.ma:12: ports and links ('link')": {"link": "in in@c(0,0)"},
    "m.ma:12: neighbour ports ('neighborPorts')": {"neighborPorts": "a"},
    "m.ma:14: neighbour ports ('~a')": rule("{ ~a := 1; } 1 {t}"),
    "m.ma:14: state variables ('$a')": rule("1 { $a := 1; } 1 {t}"),
    "m.ma:14: ports and links ('send')": rule("{ send(out, 1) } 1 {t}"),
    "m.ma:14: tuple values ('[1,2]')": rule("[1,2] 1 {t}"),
    "m.ma:10: tuple values": {"initialValue": "[0,0]"},
    "m.ma:15: several components": {"tail": "[top]\ncomponents : d"},
    "m.ma:15: atomic models in C++ ('g@Generator')": {"tail": "[top]\ncomponents : g@Generator"},
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes_name_their_place(words):
    assert words in refusal(ma(**MISTAKES[words]))


def test_a_damaged_model_loads_or_gets_a_clean_error():
    epicell.new("std-devs-support", ".")
    Path("std-devs-support.val").write_text("(1,1) = 1\n(2,2) = ?\n")
    luck, loaded = random.Random(0), 0
    files = {path: re.findall(r"\w+|\W", path.read_text()) for path in sorted(Path().iterdir())}
    extra = [*"(){}[]:#%?.,-=é\n", "zone", "initialRow", "width", "1e999", "0", "not", "..", "@"]
    for _ in range(600):
        path = luck.choice([*files, *[Path("std-devs-support.ma")] * 4])
        words = list(files[path])
        for _ in range(luck.randint(1, 3)):
            at = luck.randrange(len(words))
            words[at : at + luck.randint(0, 3)] = [luck.choice(luck.choice([extra, words]))]
        path.write_text("".join(words), "utf-8")
        with contextlib.suppress(epicell.InputError):
            loaded += epicell.check("std-devs-support.ma")["cells"] > 0
        path.write_text("".join(files[path]))
    assert 100 < loaded < 550


def test_a_macro_that_runs_into_the_next_is_blamed_for_that_ones_absence():
    macros = "#BeginMacro(a)\n1\n#BeginMacro(b)\n2\n#EndMacro\n"
    model = ma("#macro(b) 1 {t}", head="#include(m.inc)\n", files={"m.inc": macros})
    with pytest.raises(epicell.InputError, match=r"^m\.inc:1: macro 'a' never ends"):
        epicell.load(model)
