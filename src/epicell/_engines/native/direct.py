"""Translate a long function with no loops directly into LLVM's instructions.

Numba spends milliseconds on each line, to infer types that such code plainly shows. Here each
operation is still Numba's own, but it is typed only once for each kind of arguments.
"""

import ast
import builtins
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from epicell._engines.native.deferred import types
from epicell._engines.native.scalars import instruction, llvm

_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class _Value(NamedTuple):
    """A value in LLVM, with its type in Numba."""

    code: Any
    type: Any


class _Translator:
    """Builds assignments, `if` with no `else`, and a bare `return`.

    A variable lasts to the end of the block in which it is assigned, so none needs a place in
    memory.
    """

    def __init__(self, context: Any, builder: Any, names: Mapping[str, Any]) -> None:
        self._context, self._builder, self._names = context, builder, {**vars(builtins), **names}
        self._operations: dict[tuple[Any, ...], tuple[Any, Any]] = {}

    def function(self, body: list[ast.stmt], arguments: dict[str, _Value]) -> None:
        self._end = self._builder.append_basic_block("end")
        self._block(body, arguments)
        if not self._builder.block.is_terminated:
            self._builder.branch(self._end)
        self._builder.position_at_end(self._end)

    def _block(self, body: list[ast.stmt], outer: dict[str, _Value]) -> None:
        variables = dict(outer)
        for statement in body:
            match statement:
                case ast.Assign([ast.Name(name)], value) if name not in outer:
                    variables[name] = self._value(value, variables)
                case ast.Assign([ast.Subscript(pointer, index)], value):
                    parts = (self._value(part, variables) for part in (pointer, index, value))
                    self._apply(operator.setitem, *parts)
                case ast.If(test, inner, []):
                    holds = self._apply(bool, self._value(test, variables))
                    with self._builder.if_then(holds.code):
                        self._block(inner, variables)
                case ast.Return(None):
                    self._builder.branch(self._end)
                case _:
                    raise SyntaxError(f"Cannot translate: {ast.unparse(statement)}")

    def _value(self, node: ast.expr, variables: dict[str, _Value]) -> _Value:
        match node:
            case ast.Name(name) if name in variables:
                return variables[name]
            case ast.Subscript(pointer, index):
                function, operands = operator.getitem, [pointer, index]
            case ast.UnaryOp(op, operand):
                function, operands = _OPERATORS[type(op)], [operand]
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.Call(callee, operands, []):
                function = self._global(callee)
            case _:
                number = self._global(node)
                kind = types.float64 if isinstance(number, float) else types.int64
                return _Value(self._context.get_constant(kind, number), kind)
        return self._apply(function, *(self._value(operand, variables) for operand in operands))

    def _global(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self._names[name]
            case ast.Attribute(owner, name):
                return getattr(self._global(owner), name)
        raise SyntaxError(f"Cannot translate: {ast.unparse(node)}")

    def _apply(self, function: Any, *operands: _Value) -> _Value:
        key = function, *(operand.type for operand in operands)
        if key not in self._operations:
            self._operations[key] = self._operation(*key)
        build, signature = self._operations[key]
        arguments = [
            self._context.cast(self._builder, *operand, wanted)
            for operand, wanted in zip(operands, signature.args, strict=True)
        ]
        return _Value(build(self._builder, arguments), signature.return_type)

    def _operation(self, function: Any, *given: Any) -> tuple[Callable[..., Any], Any]:
        """Return what builds an operation on values of some types, and its signature."""
        kind = self._context.typing_context.resolve_value_type(function)
        if isinstance(kind, types.ExternalFunction):
            result = self._context.get_value_type(kind.sig.return_type)
            return lambda builder, args: llvm(builder, kind.symbol, result, *args), kind.sig
        signature = self._context.typing_context.resolve_function_type(kind, given, {})
        return self._context.get_function(kind, signature), signature


def translated(source: str, names: Mapping[str, Any]) -> Callable[..., Any]:
    """Return an instruction that does what the source of a function does, given its globals."""

    def typer(_: Any, frame: Any, index: Any) -> tuple[Any, Any]:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            (function,) = ast.parse(source).body
            assert isinstance(function, ast.FunctionDef)
            parameters = [parameter.arg for parameter in function.args.args]
            arguments = dict(zip(parameters, map(_Value, args, signature.args), strict=True))
            _Translator(context, builder, names).function(function.body, arguments)
            return context.get_dummy_value()

        return types.none(frame, types.int64), build

    return instruction(typer)
