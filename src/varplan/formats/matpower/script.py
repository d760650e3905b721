"""Works out what a case file's statements assign. It calls nothing but what `arithmetic` lists."""

from collections import Counter
from typing import Any

import numpy as np

from varplan.formats.matpower import arithmetic
from varplan.formats.matpower.arithmetic import OperationError, Subscript, numbers
from varplan.formats.matpower.case import TABLES, Unreadable
from varplan.formats.matpower.columns import INDEX_FUNCTIONS, DclineColumn
from varplan.formats.matpower.syntax import MAX_DEPTH, Node, ScriptError, parse
from varplan.model.errors import Fault, InputError

MAX_WORK = 100_000_000  # numbers computed or copied for one file
_WORK_OF_A_FIELD = 500

Value = np.ndarray | str | dict[str, Any]  # a matrix or (of objects) a cell array, a text, or a struct


def evaluate_script(text: str, file: str) -> dict[str, Any]:
    """The variables that the file's function returns, or all those of a script."""
    evaluator = _Evaluator()
    try:
        outputs, statements = parse(text)
        with np.errstate(all="ignore"):
            evaluator.run(statements)
    except ScriptError as error:
        line = text.count("\n", 0, error.offset) + 1
        raise InputError(Fault(file, f"line {line}", "", str(error))) from None
    variables = evaluator.variables
    if len(outputs) >= 4:  # version 1 returns its tables by place
        names = zip(("baseMVA", "bus", "gen", "branch", "areas", "gencost"), outputs, strict=False)
        return {"version": "1"} | {field: variables[name] for field, name in names if name in variables}
    return {name: variables[name] for name in outputs[:1] if name in variables} or variables


class _Evaluator:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.ends: list[int] = []  # what `end` means in each index being worked out
        self.work = 0

    def run(self, statements: list[Node]) -> bool:
        """True once `return` is reached."""
        for statement in statements:
            try:
                if statement.kind == "return" or (statement.kind == "if" and self.run(self._chosen(statement))):
                    return True
                if statement.kind == "assign":
                    self._assign(*statement.parts)
                elif statement.kind == "clear":
                    everything = not statement.parts or statement.parts[0] in ("all", "variables")
                    for name in list(self.variables) if everything else statement.parts:
                        self.variables.pop(name, None)
                elif statement.kind == "define_constants":
                    for constants in INDEX_FUNCTIONS.values():
                        self._define(list(constants), constants)
            except OperationError as error:
                raise ScriptError(statement.offset, str(error)) from None
        return False

    def _chosen(self, statement: Node) -> list[Node]:
        for condition, block in statement.parts:
            if (test := numbers(self._value(condition))).size and test.all():
                return list(block)
        return []

    def _charge(self, work: int) -> None:
        self.work += work
        if self.work > MAX_WORK:
            raise OperationError(f"the statements are over the limit of {MAX_WORK:,} numbers computed")

    def _define(self, names: list[str], constants: dict[str, int]) -> None:
        self._charge(_WORK_OF_A_FIELD * len(names))
        self.variables |= {name: np.full((1, 1), float(n)) for name, n in zip(names, constants.values(), strict=False)}

    def _assign(self, target: Node, source: Node) -> None:
        if target.kind == "matrix":
            self._unpack([node for row in target.parts for node in row], source)
            return
        try:
            value: Value | Unreadable = self._copy(self._value(source))
        except ScriptError as error:
            # Other programs add tables of their own, such as numbers beside texts, that MATLAB would refuse too.
            if target.kind != "field" or target.parts[1] in (*TABLES, "baseMVA") or not _is_literal_table(source):
                raise
            value = Unreadable(str(error))
        if isinstance(value, Unreadable) or target.kind not in ("index", "content"):
            holder, key = self._slot(target)
            holder[key] = value
            return
        holder, key = self._slot(target.parts[0])
        matrix = _indexable(holder.get(key, np.zeros((0, 0))))
        subscripts = self._subscripts(matrix, target.parts[1])
        if target.kind == "index" and source.kind == "matrix" and not source.parts:
            self._charge(matrix.size)
            holder[key] = arithmetic.delete(matrix, subscripts)
        else:
            cells = _as_cell(value) if target.kind == "content" else _indexable(value)
            holder[key], written = arithmetic.store(matrix, subscripts, cells)
            self._charge(written)

    def _unpack(self, targets: list[Node], source: Node) -> None:
        source = source.parts[0] if source.kind == "index" and not source.parts[1] else source
        constants = INDEX_FUNCTIONS.get(source.parts[0], {}) if source.kind == "name" else {}
        if len(targets) > len(constants) or any(target.kind != "name" for target in targets):
            raise OperationError(f"several names can be assigned only the outputs of {', '.join(INDEX_FUNCTIONS)}")
        self._define([target.parts[0] for target in targets], constants)

    def _slot(self, target: Node) -> tuple[dict[str, Any], str]:
        if target.kind == "name":
            return self.variables, target.parts[0]
        if target.kind == "field":
            holder, key = self._slot(target.parts[0])
            if isinstance(holder.setdefault(key, {}), dict):
                return holder[key], target.parts[1]
        raise OperationError("only a variable, a field of a struct or a part of a matrix can be assigned")

    def _copy(self, value: Value, depth: int = 0) -> Value:
        if depth > MAX_DEPTH:
            raise OperationError(f"structs are nested more than {MAX_DEPTH} deep")
        if isinstance(value, dict):
            self._charge(_WORK_OF_A_FIELD * (len(value) + 1))
            return {key: self._copy(item, depth + 1) for key, item in value.items()}
        if isinstance(value, str | Unreadable):
            return value
        self._charge(value.size)
        return value.copy()

    def _value(self, node: Node) -> Value:
        try:
            value: Value = getattr(self, f"_of_{node.kind}")(*node.parts)
            if isinstance(value, np.ndarray) and node.kind not in ("name", "field", "constant"):
                self._charge(value.size)
        except OperationError as error:
            raise ScriptError(node.offset, str(error)) from None
        return value

    def _operand(self, node: Node) -> np.ndarray:
        matrix = numbers(self._value(node))
        self._charge(matrix.size)
        return matrix

    def _of_constant(self, value: Value) -> Value:
        return value

    def _of_all(self) -> Value:
        raise OperationError("`:` alone can only be an index")

    def _of_name(self, name: str) -> Any:
        if name in self.variables:
            return self.variables[name]
        if name == "end" and self.ends:
            return np.full((1, 1), float(self.ends[-1]))
        if name in arithmetic.CONSTANTS:
            return np.full((1, 1), arithmetic.CONSTANTS[name])
        if name == "idx_dcline":
            return {column.name: np.full((1, 1), column + 1.0) for column in DclineColumn}
        if name == "struct":
            return {}
        raise OperationError(f"`{name[:40]}` is neither a variable nor a supported function; nothing in a case is run")

    def _of_field(self, base: Node, name: str) -> Any:
        struct = self._value(base)
        if not isinstance(struct, dict) or name not in struct:
            raise OperationError(f"there is no field `{name[:40]}`")
        return _indexable(struct[name]) if isinstance(struct[name], Unreadable) else struct[name]

    def _of_index(self, base: Node, arguments: list[Node]) -> Value:
        if base.kind == "name" and base.parts[0] in arithmetic.FUNCTIONS and base.parts[0] not in self.variables:
            if base.parts[0] in ("size", "numel", "length", "isempty"):  # these do not read the numbers
                return arithmetic.call(base.parts[0], [_indexable(self._value(node)) for node in arguments])
            return arithmetic.call(base.parts[0], [self._operand(node) for node in arguments])
        value = self._value(base)
        if not arguments:
            return value
        matrix = _indexable(value)
        return arithmetic.select(matrix, self._subscripts(matrix, arguments))

    def _of_content(self, base: Node, arguments: list[Node]) -> Any:
        cells = _indexable(self._of_index(base, arguments))
        if cells.dtype != object or cells.size != 1:
            raise OperationError("braces must pick one cell of a cell array")
        return cells.item()

    def _subscripts(self, matrix: np.ndarray, arguments: list[Node]) -> list[Subscript]:
        subscripts: list[Subscript] = []
        for axis, node in enumerate(arguments):
            self.ends.append(matrix.shape[axis] if len(arguments) == 2 else matrix.size)
            subscript = None if node.kind == "all" else _indexable(self._value(node))
            extent = self.ends.pop()
            self._charge(extent if subscript is None else subscript.size)
            subscripts.append(subscript)
        return subscripts

    def _of_unary(self, operator: str, operand: Node) -> Value:
        if operator == "'":
            return _indexable(self._value(operand)).T
        return arithmetic.UNARY[operator](self._operand(operand))

    def _of_chain(self, first: Node, steps: list[tuple[str, Node]]) -> Value:
        value = self._operand(first)
        for operator, operand in steps:
            value = arithmetic.combine(operator, numbers(value), self._operand(operand))
            self._charge(value.size)
        return value

    def _of_range(self, first: Node, steps: list[tuple[str, Node]]) -> Value:
        bounds = first, *(node for _, node in steps)
        return arithmetic.make_range([arithmetic.scalar(self._value(node)) for node in bounds])

    def _of_matrix(self, *rows: list[Node]) -> Value:
        return self._joined([(row[0].offset, [_indexable(self._value(node)) for node in row]) for row in rows])

    def _of_cell(self, *rows: list[Node]) -> Value:
        return self._joined([(row[0].offset, [_as_cell(self._value(node)) for node in row]) for row in rows])

    def _joined(self, rows: list[tuple[int, list[np.ndarray]]]) -> np.ndarray:
        arithmetic.check_size(sum(piece.size for _, pieces in rows for piece in pieces), 1)
        blocks: list[tuple[int, np.ndarray]] = []
        heights: Counter[int] = Counter()  # rows of each width
        for offset, pieces in rows:
            pieces = [piece for piece in pieces if piece.size]
            if len({len(piece) for piece in pieces}) > 1:
                raise ScriptError(offset, "the parts of this row differ in height")
            if pieces:
                block = np.hstack(pieces)
                blocks.append((offset, block))
                heights[block.shape[1]] += len(block)
        if not blocks:
            return np.zeros((0, 0))
        usual = heights.most_common(1)[0][0]
        for offset, block in blocks:
            if block.shape[1] != usual:
                raise ScriptError(offset, f"this row has {block.shape[1]} values, and others of its table {usual}")
        if len({piece.dtype == object for _, pieces in rows for piece in pieces if piece.size}) > 1:
            raise OperationError("numbers and cells cannot be mixed")
        return np.vstack([block for _, block in blocks])


def _is_literal_table(node: Node) -> bool:
    return node.kind in ("matrix", "cell") and all(_is_literal(item) for row in node.parts for item in row)


def _is_literal(node: Node) -> bool:
    if node.kind == "name":
        return node.parts[0] in arithmetic.CONSTANTS
    return _is_literal(node.parts[1]) if node.kind == "unary" else node.kind == "constant" or _is_literal_table(node)


def _indexable(value: Value | Unreadable) -> np.ndarray:
    if isinstance(value, Unreadable):
        raise OperationError(f"this uses a table that could not be read: {value.reason}")
    if not isinstance(value, np.ndarray):
        raise OperationError(f"a matrix is needed here, not a {'text' if isinstance(value, str) else 'struct'}")
    return value


def _as_cell(value: Value) -> np.ndarray:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value
    if not isinstance(value, str) and _indexable(value).size > 1:
        raise OperationError("a cell may hold only a text or one number")
    cell = np.empty((1, 1), object)
    cell[0, 0] = value if isinstance(value, str) else _indexable(value).copy()
    return cell
