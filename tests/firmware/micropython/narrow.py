"""The viper sources on CPython, with a 32-bit board's limits checked at every operation.

CPython's integers never wrap, so each result can be seen whole. On a board:

- arithmetic has 32 bits, and a shift by less than 0 or more than 31 differs between processors;
- an int beyond 31 bits, as a literal, an argument or a result, is an object on the heap;
- `ptr32` checks no index.
"""

import ast
import builtins
from array import array
from types import SimpleNamespace

from firmware.micropython.cases import SOURCES
from fxhekm_codegen.kinds.micropython import coefficients

LIMITS = {"word": (-(2**31), 2**31 - 1), "small int": (-(2**30), 2**30 - 1), "shift": (0, 31), "index": (0, 2**30)}


class TooWide(AssertionError):
    pass


def viper_functions(tree):
    """In the order of the source."""
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    found = (node for node in functions if "micropython.viper" in map(ast.unparse, node.decorator_list))
    return sorted(found, key=lambda node: node.lineno)


class _Checks(ast.NodeTransformer):
    """Puts a check round each operation of a function, and a note of its outcome round each condition."""

    def __init__(self, module, constants, conditions):
        self.module, self.constants, self.conditions = module, constants, conditions

    def within(self, kind, node, at=None):
        at, (low, high) = at or node, LIMITS[kind]
        place = f"{self.module}.py:{at.lineno}"
        check = ast.parse(f"_v if {low} <= (_v := 0) <= {high} else _fail(_v, {kind!r}, {place!r})", mode="eval").body
        check.test.comparators[0].value = node
        return ast.copy_location(check, at)

    def noted(self, node):
        if isinstance(node, ast.BoolOp):
            return self.visit(node)
        place = f"{self.module}.py:{node.lineno}: {ast.unparse(node)}"
        self.conditions.add(place)
        note = ast.parse(f"(_true({place!r}) or 1) if 0 else (_false({place!r}) or 0)", mode="eval").body
        note.test = self.visit(node)
        return note

    def folded(self, node):
        """The value of an expression that the compiler works out itself, or None."""
        try:
            value = eval(ast.unparse(node), {"__builtins__": {}}, dict(self.constants))
        except NameError:
            return None
        return self.within("small int", ast.Constant(value), node) if abs(value) >= 2**30 else ast.Constant(value)

    def visit_Constant(self, node):
        return self.folded(node) if isinstance(node.value, int) else node

    def visit_Name(self, node):
        return self.folded(node) or node

    def visit_BinOp(self, node):
        if constant := self.folded(node):
            return constant
        self.generic_visit(node)
        if isinstance(node.op, ast.LShift | ast.RShift):
            node.right = self.within("shift", node.right, node)
        return self.within("word", node)

    def visit_UnaryOp(self, node):
        return self.folded(node) or self.within("word", self.generic_visit(node))

    def visit_AugAssign(self, node):
        return self.visit(ast.increment_lineno(_spelt_out(node), node.lineno - 1))

    def visit_Subscript(self, node):
        node.slice = self.within("index", self.visit(node.slice), node)  # the array itself checks the upper end
        return node

    def visit_Call(self, node):
        self.generic_visit(node)
        if node.func.id not in ("int", "ptr32"):
            node.args[1:] = [self.within("small int", argument, node) for argument in node.args[1:]]  # after `memory`
        return node

    def visit_Return(self, node):
        node.value = node.value and self.within("small int", self.visit(node.value), node)
        return node

    def visit_BoolOp(self, node):
        node.values = [self.noted(value) for value in node.values]
        return node

    def visit_If(self, node):
        test, node.test = self.noted(node.test), ast.Constant(None)
        self.generic_visit(node).test = test
        return node

    visit_IfExp = visit_If


def _spelt_out(node):
    target = ast.unparse(node.target)
    statement = ast.parse(f"{target} = {target} + ({ast.unparse(node.value)})").body[0]
    statement.value.op = node.op
    return statement


class NarrowBoard:
    def __init__(self, sources=SOURCES):
        self._sources, self._conditions, self._outcomes = sources, set(), (set(), set())
        self._modules = {
            "array": SimpleNamespace(array=array),
            "micropython": SimpleNamespace(const=int, viper=lambda function: function),
            "sys": SimpleNamespace(maxsize=2**31 - 1),
        }
        self._controller = self._import("fxhekm_controller").Controller

    def controller(self, data):
        exec(coefficients(data, ""), numbers := {})
        return self._controller(SimpleNamespace(**numbers))

    def replay(self, case):
        """The results, as `Case.in_c` gives them."""
        controller, y = self.controller(case.data), []
        for x, e in zip(case.x.tolist(), case.e.tolist(), strict=True):
            y.append(controller.output(x))
            controller.adapt(e)
        return [y, controller.weights(), controller.counters(), controller.muted()]

    @property
    def one_sided(self):
        """The conditions that have not yet been both true and false."""
        return sorted(self._conditions - set.intersection(*self._outcomes))

    def _import(self, name, *_):
        if name not in self._modules:
            tree, constants = ast.parse(self._sources[name]), {}
            for node in tree.body:
                if isinstance(node, ast.Assign) and ast.unparse(node.value).startswith("const("):
                    exec(ast.unparse(node), {"const": int}, constants)
            for function in viper_functions(tree):
                function.body = [*map(_Checks(name, constants, self._conditions).visit, function.body)]
            scope = {"__builtins__": vars(builtins) | {"__import__": self._import}, "__name__": name, "_fail": _fail}
            scope |= {"ptr32": lambda memory: memory, "_true": self._outcomes[0].add, "_false": self._outcomes[1].add}
            exec(compile(ast.unparse(ast.fix_missing_locations(tree)), f"{name}, checked", "exec"), scope)
            self._modules[name] = SimpleNamespace(**scope)
        return self._modules[name]


def _fail(value, kind, place):
    raise TooWide(f"{place}: {value} is too wide for a {kind}")
