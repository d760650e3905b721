"""Parses the part of MATLAB that case files use."""

import re
from array import array
from typing import Any, NamedTuple

import numpy as np

MAX_NUMBERS = 20_000_000  # in the file's plain rows, and in any one matrix
MAX_TOKENS = 500_000  # outside plain rows
MAX_DEPTH = 40

_GAP = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_SEPARATORS = re.compile(r"(?:[\s;,]++|\.\.\.[^\n]*+|[%#][^\n]*+)*+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)"
    r"|(?P<name>[A-Za-z][A-Za-z0-9_]*+)|(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[\s\S]|)"
)
_TEXT = re.compile(r"""'((?:[^'\n]++|'')*+)'|"((?:[^"\n]++|"")*+)\"""")
_NUMBER_ROW = re.compile(r"[-+0-9.eEInfNai \t,]{1,100000}+(?=[;\n\]%#])")
_TEXT_ROW = re.compile(rf"(?:{_TEXT.pattern})[ \t]*+(?=[;\n}}%])")
_BLOCK_COMMENT_MARK = re.compile(r"[%#]([{}])[ \t]*+$", re.MULTILINE)
_PRECEDENCE = {
    operator: level
    for level, operators in enumerate(["||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./"], 1)
    for operator in operators.split()
}
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function", "")
_KEYWORDS_REFUSED = ("for", "parfor", "while", "do", "switch", "try", "global", "persistent", "classdef")
_WINDOW_COMMANDS = ("clc", "close", "format", "warning", "more")
_PRINTING = ("disp", "display", "fprintf", "printf")


class ScriptError(Exception):
    """Something at this offset of the text is wrong or not understood."""

    def __init__(self, offset: int, message: str) -> None:
        super().__init__(message)
        self.offset = offset


class Node(NamedTuple):
    """A statement or an expression. What `parts` holds depends on `kind`."""

    kind: str
    offset: int
    parts: tuple[Any, ...] = ()


def parse(text: str) -> tuple[list[str], list[Node]]:
    """The names that the file's first function returns (none for a script), and its statements."""
    parser = _Parser(_without_block_comments(text))
    parser.skip_separators()
    outputs = parser.header() if parser.token == "function" else []
    statements = parser.block()
    if parser.token in ("end", "endfunction") and outputs:
        parser.advance()
        parser.skip_separators()
    if parser.token not in ("function", ""):
        raise parser.unexpected()
    return outputs, statements


def _without_block_comments(text: str) -> str:
    """Blanks them, so that offsets and lines stay."""
    pieces, depth, done = [], 0, 0
    for count, mark in enumerate(_BLOCK_COMMENT_MARK.finditer(text)):
        if count > MAX_TOKENS:
            raise ScriptError(mark.start(), f"block comments are over the limit of {MAX_TOKENS:,} marks")
        if text[text.rfind("\n", 0, mark.start()) + 1 : mark.start()].strip():
            continue
        if mark[1] == "{":
            if depth == 0:
                pieces.append(text[done : mark.start()])
                done = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                pieces.append(("\n" * text.count("\n", done, mark.end())).ljust(mark.end() - done))
                done = mark.end()
    if depth:
        raise ScriptError(done, "this block comment is never closed")
    return "".join([*pieces, text[done:]])


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.token = self.kind = ""
        self.start = self.stop = 0
        self.after_space = False
        self.in_brackets = False  # where a space separates elements
        self.depth = self.tokens = self.numbers = 0

    def advance(self) -> str:
        passed = self.token
        self.move_to(self.stop)
        return passed

    def move_to(self, offset: int) -> None:
        self.start = self._end_of(_GAP, offset)
        match = _TOKEN.match(self.text, self.start)
        assert match is not None
        self.token, self.kind, self.stop = match[0], match.lastgroup or "", match.end()
        self.after_space = self.start > offset
        self.tokens += 1
        if self.tokens > MAX_TOKENS:
            raise ScriptError(self.start, f"more than {MAX_TOKENS:,} symbols stand outside rows of plain numbers")

    def _end_of(self, pattern: re.Pattern[str], offset: int) -> int:
        match = pattern.match(self.text, offset)
        return match.end() if match else offset

    def skip_separators(self) -> None:
        self.move_to(self._end_of(_SEPARATORS, self.start))

    def accept(self, token: str) -> bool:
        found = self.token == token
        if found:
            self.advance()
        return found

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(f"; {token!r} is missing")

    def name(self) -> str:
        if self.kind != "name":
            raise self.unexpected()
        return self.advance()

    def unexpected(self, advice: str = "") -> ScriptError:
        found = {"": "the end of the file", "\n": "the end of the line"}.get(self.token, repr(self.token[:40]))
        return ScriptError(self.start, f"{found} is not expected here{advice}")

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ScriptError(self.start, f"nested more than {MAX_DEPTH} deep")

    def header(self) -> list[str]:
        self.advance()
        outputs = []
        if self.accept("["):
            while not self.accept("]"):
                outputs.append(self.name())
                self.accept(",")
        else:
            outputs.append(self.name())
        self.expect("=")
        while self.token not in ("\n", ";", ""):  # the name is often a file name that MATLAB would not accept
            self.advance()
        return outputs

    def block(self) -> list[Node]:
        self.descend()
        statements = []
        self.skip_separators()
        while self.token not in _BLOCK_ENDS:
            statements.append(self._statement())
            if self.token not in (";", ",", "\n", *_BLOCK_ENDS):
                raise self.unexpected()
            self.skip_separators()
        self.depth -= 1
        return statements

    def _statement(self) -> Node:
        at = self.start
        if self.token in _KEYWORDS_REFUSED:
            raise ScriptError(at, f"`{self.token}` is not supported; load the case in MATPOWER and use savecase")
        if self.token in ("return", "define_constants"):
            return Node(self.advance(), at)
        if self.token == "if":
            branches: list[tuple[Node, list[Node]]] = []
            while self.token == "elseif" or not branches:
                self.advance()
                branches.append((self._expression(), self.block()))
            if self.accept("else"):
                branches.append((Node("constant", at, (np.ones((1, 1)),)), self.block()))
            if not self.accept("endif"):
                self.expect("end")
            return Node("if", at, tuple(branches))
        if self.kind != "name" and self.token not in ("[", "'", '"'):
            raise self.unexpected()
        first, target = self.token, self._postfix()
        if self.accept("="):
            return Node("assign", at, (target, self._expression()))
        if target.kind == "name" and first in ("clear", "clearvars", *_WINDOW_COMMANDS):
            words = []
            while self.kind == "name":
                words.append(self.advance())
            return Node("show" if first in _WINDOW_COMMANDS else "clear", at, tuple(words))
        if target.kind == "constant" or (target.kind == "index" and first in (*_PRINTING, *_WINDOW_COMMANDS)):
            return Node("show", at)
        if self.token not in (";", ",", "\n", "") and not (self.after_space and self.kind == "name"):
            raise self.unexpected()
        raise ScriptError(at, f"`{first[:40]}` is not an assignment; a case is read as data, and nothing in it is run")

    def _expression(self, lowest: int = 1) -> Node:
        self.descend()
        left = self._signed()
        while (level := _PRECEDENCE.get(self.token, 0)) >= lowest and not self._starts_element():
            steps = []
            while _PRECEDENCE.get(self.token) == level and not self._starts_element():
                steps.append((self.advance(), self._expression(level + 1)))
            left = Node("range" if steps[0][0] == ":" else "chain", left.offset, (left, steps))
        self.depth -= 1
        return left

    def _starts_element(self) -> bool:
        """[1 -2] has two elements, and [1 - 2] one."""
        is_sign = self.token in ("+", "-") and not self.text[self.stop : self.stop + 1].isspace()
        return self.in_brackets and self.after_space and is_sign

    def _signed(self, exponent: bool = False) -> Node:
        at = self.start
        if self.token in ("+", "-", "~", "!"):
            self.descend()
            node = Node("unary", at, (self.advance(), self._signed(exponent)))
            self.depth -= 1
            return node
        node, steps = self._postfix(), []
        while self.token in ("^", ".^") and not exponent:
            steps.append((self.advance(), self._signed(exponent=True)))
        return Node("chain", at, (node, steps)) if steps else node

    def _postfix(self) -> Node:
        node, depth = self._primary(), self.depth
        while self.token in ("(", "{", ".", "'", ".'") and not (self.in_brackets and self.after_space):
            self.descend()
            if self.accept("."):
                node = Node("field", node.offset, (node, self.name()))
            elif self.token in ("(", "{"):
                kind, closer = ("index", ")") if self.token == "(" else ("content", "}")
                node = Node(kind, node.offset, (node, self._arguments(closer)))
            else:
                self.advance()
                node = Node("unary", node.offset, ("'", node))
        self.depth = depth
        return node

    def _arguments(self, closer: str) -> list[Node]:
        outer, self.in_brackets = self.in_brackets, False
        self.advance()
        arguments: list[Node] = []
        while self.token != closer:
            if arguments and not self.accept(","):
                raise self.unexpected(f"; {closer!r} is missing")
            at = self.start
            arguments.append(Node("all", at) if self.accept(":") else self._expression())
        self.in_brackets = outer
        self.advance()
        return arguments

    def _primary(self) -> Node:
        at = self.start
        if self.kind == "number":
            return Node("constant", at, (np.full((1, 1), float(self.advance().lower().replace("d", "e"))),))
        if self.kind == "name":
            return Node("name", at, (self.advance(),))
        if self.token in ("'", '"'):
            if not (match := _TEXT.match(self.text, at)):
                raise ScriptError(at, "this text has no closing quote")
            self.move_to(match.end())
            return Node("constant", at, (_unquoted(match),))
        if self.token in ("[", "{"):
            return self._table()
        if self.token == "(" and len(inside := self._arguments(")")) == 1:
            return inside[0]
        raise self.unexpected()

    def _table(self) -> Node:
        """Its parts are rows of nodes, where a run of plain rows is one constant."""
        at, (kind, closer) = self.start, ("matrix", "]") if self.token == "[" else ("cell", "}")
        outer, self.in_brackets = self.in_brackets, True
        rows: list[list[Node]] = []
        offset = self.stop
        while True:
            offset = self._end_of(_SEPARATORS, offset)
            block, stop = self._number_rows(offset) if kind == "matrix" else self._text_rows(offset)
            if block.size:
                rows.append([Node("constant", offset, (block,))])
                self.move_to(offset := stop)
                continue
            self.move_to(offset)
            if self.token == closer:
                break
            rows.append(self._row(at, closer))
            offset = self.start
        self.in_brackets = outer
        self.advance()
        return Node(kind, at, tuple(rows))

    def _row(self, opened_at: int, closer: str) -> list[Node]:
        row: list[Node] = []
        while self.token not in (";", "\n", closer):
            if self.token in ("", "="):
                raise ScriptError(opened_at, f"the table that starts here has no closing {closer!r}")
            row.append(self._expression())
            if not (self.accept(",") or self.after_space or self.token in (";", "\n", "", closer)):
                raise self.unexpected()
        return row

    def _number_rows(self, offset: int) -> tuple[np.ndarray, int]:
        """The fast path: rows of equal length that hold nothing but numbers."""
        values, width = array("d"), 0
        while match := _NUMBER_ROW.match(self.text, offset):
            try:
                row = list(map(float, match[0].replace(",", " ").split()))
            except ValueError:
                break
            if width and len(row) != width:
                break
            width = len(row)
            values.fromlist(row)
            offset = self._next_row(match, width)
        return np.array(values).reshape(-1, width or 1), offset

    def _text_rows(self, offset: int) -> tuple[np.ndarray, int]:
        texts = []
        while match := _TEXT_ROW.match(self.text, offset):
            texts.append(_unquoted(match))
            offset = self._next_row(match, 1)
        return np.array(texts, object).reshape(-1, 1), offset

    def _next_row(self, row: re.Match[str], width: int) -> int:
        self.numbers += max(width, 12)  # a short row takes as long as a usual one
        if self.numbers > MAX_NUMBERS:
            raise ScriptError(row.start(), f"the tables are over the limit of {MAX_NUMBERS:,} numbers")
        return self._end_of(_SEPARATORS, row.end())


def _unquoted(match: re.Match[str]) -> str:
    return match[1].replace("''", "'") if match[1] is not None else match[2].replace('""', '"')
