"""The catalogues keep up with the source, and with one another."""

import ast
import functools
import inspect
import re
import string
from pathlib import Path

import pytest

import epicell
from epicell._inputs.cases.options import ReadOptions
from epicell._messages import catalogues
from epicell._messages.templates import spell_options

DOMAINS = catalogues.domains()
CODE = re.compile(rf"({'|'.join(DOMAINS)})\.[a-z0-9]+(-[a-z0-9]+)*")
FILE_NAME = re.compile(r".*\.(csv|nc|json|yaml|html|log|lark|toml|npz)")
NAMED_BY_DATA = {"system", "yaml", "report", "warnings", "reasons", "approximations"}
"""Domains whose entries are chosen by an errno, a library's text or a key. tests/report holds the
last four against the source."""
ENGLISH = {
    f"{domain}.{name}": forms
    for domain in DOMAINS
    for name, forms in catalogues.entries(domain, "en").items()
}


@functools.cache
def source():
    root = Path(epicell.__file__).parent
    return {
        path.relative_to(root).as_posix(): ast.parse(path.read_text("utf-8"))
        for path in root.rglob("*.py")
    }


def nodes(kind):
    for file, tree in source().items():
        yield from ((file, node) for node in ast.walk(tree) if isinstance(node, kind))


def fields(*templates):
    parts = (part for template in templates for part in string.Formatter().parse(template))
    return {field for _, field, _, _ in parts if field is not None}


def code_in(node):
    is_code = isinstance(node, ast.Constant) and CODE.fullmatch(str(node.value))
    return node.value if is_code and not FILE_NAME.fullmatch(node.value) else None


def test_the_source_and_the_catalogues_have_the_same_codes():
    used = {code_in(node) for _, node in nodes(ast.Constant)} - {None}
    for page in Path(epicell.__file__).parent.glob("_report/templates/*.html"):
        used |= set(re.findall(r'l10n\("(\w+\.[\w-]+)"', page.read_text("utf-8")))
    listed = {code for code in ENGLISH if code.partition(".")[0] not in NAMED_BY_DATA}
    # Notes that a release stored are translated by their entries, even once nothing makes them.
    entries = ((domain, entry) for domain in DOMAINS for entry in catalogues.read(domain, "en"))
    listed -= {f"{domain}.{entry.context}" for domain, entry in entries if "stored" in entry.flags}
    assert len(listed) > 500
    assert (sorted(used - ENGLISH.keys()), sorted(listed - used)) == ([], [])


def test_each_message_is_given_the_arguments_of_its_template():
    calls = [
        (file, call, code)
        for file, call in nodes(ast.Call)
        if ast.unparse(call.func) == "Message" and (code := code_in(call.args[0]))
    ]
    assert len(calls) > 400
    for file, call, code in calls:
        given = {keyword.arg for keyword in call.keywords}
        needed = fields(*ENGLISH[code]) | ({"count"} if len(ENGLISH[code]) > 1 else set())
        assert None in given or needed <= given, (file, code)


def test_no_error_or_note_is_written_out_in_the_source():
    written_out = [
        (file, call.lineno)
        for file, call in nodes(ast.Call)
        if re.search(r"(InputError|\.error|notify|notes\.append)$", ast.unparse(call.func))
        for text in call.args[-1:]
        if isinstance(text, ast.JoinedStr)
        or (isinstance(text, ast.Constant) and " " in str(text.value))
    ]
    assert written_out == []


@pytest.mark.parametrize("domain", DOMAINS)
def test_the_spanish_is_of_the_same_english_and_keeps_its_fields_and_flags(domain):
    english, spanish = (
        {entry.context: entry for entry in catalogues.read(domain, lang) if entry.context}
        for lang in ("en", "es")
    )
    assert {k: entry.id for k, entry in spanish.items()} == {k: e.id for k, e in english.items()}
    for name in english:
        originals = ENGLISH[f"{domain}.{name}"]
        translations = catalogues.entries(domain, "es")[name]
        assert len(originals) == len(translations) and all(translations), name
        assert fields(*originals) == fields(*translations), name
        flags = [set(re.findall("`(--[a-z-]+)", forms[0])) for forms in (originals, translations)]
        assert flags[0] == flags[1], name


def public_arguments():
    public = [getattr(epicell, name) for name in epicell.__all__]
    methods = [method for owner in public for _, method in inspect.getmembers(owner)]
    functions = filter(inspect.isfunction, public + methods)
    named = {name for function in functions for name in inspect.signature(function).parameters}
    return named | ReadOptions.__annotations__.keys()


@pytest.mark.parametrize("lang", catalogues.LOCALES)
def test_python_is_told_of_arguments_that_exist_and_of_no_flag(lang):
    arguments, wrong = public_arguments(), []
    for domain in set(DOMAINS) - {"cli", "report"}:
        for name, forms in catalogues.entries(domain, lang).items():
            text = " ".join(forms)
            options = [spell_options(option, "python") for option in re.findall("`.*?`", text)]
            named = {name for option in options for name in re.findall(r"^(\w+)[=\[]", option)}
            if re.search("--[a-z]", spell_options(text, "python")) or not named <= arguments:
                wrong.append(f"{domain}.{name}")
    assert wrong == []


def test_each_option_that_is_a_place_is_an_argument():
    named = {
        call.args[0].value
        for _, call in nodes(ast.Call)
        if ast.unparse(call.func) == "option" and isinstance(call.args[0], ast.Constant)
    }
    assert len(named) > 20
    assert named - public_arguments() == set()
