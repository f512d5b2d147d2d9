"""docs/notes.md lists exactly the codes of notes and errors that the source can give."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("models", "service", "api", "workers", "cli", "client/tailgauge")
CODE = r"[a-z]+(?:_[a-z]+)*"

# These are put together at run time, from an HTTP status or the name of a query parameter, or have a constant.
NOT_LITERAL = {"bad_request", "method_not_allowed", "request_timeout", "unknown_portfolio", "unknown_spec", "open_day"}


def literals(node):
    """The strings that an expression can be. Of a tuple, only the first member counts."""
    match node:
        case ast.Constant(str(text)) if re.fullmatch(CODE, text):
            return {text}
        case ast.IfExp(_, one, other):
            return literals(one) | literals(other)
        case ast.Tuple([first, *_]):
            return literals(first)
    return set()


def places_of_code(nodes):
    """By the name of each function or exception that takes a code, which argument that is."""
    places = {"note": 0}  # the usual local name for `warning if … else info`
    for node in nodes:
        if isinstance(node, ast.ClassDef) and node.name.endswith("Error"):
            places[node.name] = 0
        elif isinstance(node, ast.FunctionDef):
            names = [argument.arg for argument in node.args.args if argument.arg != "self"]
            if "code" in names:
                places[node.name] = names.index("code")
    return places


def codes_given_by(node, places):
    match node:
        case ast.Call(ast.Attribute(ast.Name("log"))):
            return set()
        case ast.Call(ast.Name(name) | ast.Attribute(_, name) | ast.IfExp(_, ast.Name(name)), given) if name in places:
            return literals(given[places[name]]) if len(given) > places[name] else set()
        case ast.Assign([ast.Name("code") | ast.Tuple([ast.Name("code"), *_])], value) | ast.keyword("code", value):
            return literals(value)
        case ast.Assign([ast.Subscript(ast.Name("messages"), key)]):
            return literals(key)
        case ast.arguments(args=[*_, ast.arg("code")], defaults=[*_, default]):
            return literals(default)
    return set()


def codes_in_source():
    files = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    places = places_of_code(nodes)
    return NOT_LITERAL.union(*(codes_given_by(node, places) for node in nodes))


def test_the_table_of_codes_has_each_code_of_the_source_once_and_no_other():
    first_cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/notes.md").read_text(), re.MULTILINE)
    listed = re.findall(f"`({CODE})`", " ".join(first_cells))
    given = codes_in_source()
    assert given - set(listed) == set(), "add these to docs/notes.md"
    assert set(listed) - given == set(), "docs/notes.md lists these, but no code gives them"
    assert {code for code in listed if listed.count(code) > 1} == set()
