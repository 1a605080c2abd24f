"""Writes the LLVM instructions for the nodes of a graph, as text."""

import struct
from collections.abc import Callable, Sequence

from boxamr.compiler.graph import Node, Ref

_PLAIN = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_LOGIC = {"logical_and": "and", "logical_or": "or", "logical_xor": "xor"}
_COMPARISONS = {
    "less": "olt", "less_equal": "ole", "greater": "ogt", "greater_equal": "oge",
    "equal": "oeq", "not_equal": "une",
}  # fmt: skip
_INTRINSICS = {
    "absolute": "fabs", "sqrt": "sqrt", "copysign": "copysign",
    "floor": "floor", "ceil": "ceil", "rint": "rint", "trunc": "trunc",
}  # fmt: skip
_WHOLE = 2.0**52  # a whole number that is added to this lands in the lowest bits
ATTRIBUTES = 'nounwind "min-legal-vector-width"="512" "no-builtins"'


def _bits(value: float) -> int:
    return int.from_bytes(struct.pack(">d", value))


class Module:
    """What the functions of one module share."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.declarations: dict[str, None] = {'!0 = !{!"branch_weights", i32 1, i32 2000}': None}
        self._routines: dict[tuple[tuple[Node, ...], int], str] = {}

    def routine(self, nodes: tuple[Node, ...], count: int) -> str:
        """The name of a function of `count` vectors, which gives the last node."""
        if (nodes, count) not in self._routines:
            name = self._routines[nodes, count] = f"@routine{len(self._routines)}"
            body = Function(self)
            result = body.evaluate(
                Ref(len(nodes) - 1),
                nodes,
                {},
                lambda ref: f"%p{nodes[ref.node].detail}" if _is_parameter(nodes, ref) else None,
                lambda ref, arg: arg,
            )
            body.do(f"ret {body.real} {result}")
            parameters = "".join(f", {body.real} %p{n}" for n in range(count))
            head = f"internal {body.real} {name}(ptr %tables{parameters}) noinline"
            self.declarations[body.text(head)] = None
        return self._routines[nodes, count]


def _is_parameter(nodes: Sequence[Node], ref: Ref) -> bool:
    return nodes[ref.node].op == "parameter"


class Function:
    """A body that is being written. It may use %tables, and %numbers if it has such nodes."""

    def __init__(self, module: Module) -> None:
        self.module, self.lanes = module, module.lanes
        self.real, self.mask = self.vector("double"), self.vector("i1")
        self.whole = self.vector("i64")
        self.block, self._lines, self._count = "entry", ["entry:"], 0

    def text(self, head: str) -> str:
        return "\n".join([f"define {head} {ATTRIBUTES} {{", *self._lines, "}"])

    def vector(self, kind: str) -> str:
        return f"<{self.lanes} x {kind}>"

    def name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = "%" + self.name()
        self._lines.append(f"{name} = {instruction}")
        return name

    def begin(self, block: str) -> None:
        self.block = block
        self.do(f"{block}:")

    def call(self, kind: str, intrinsic: str, *args: tuple[str, str]) -> str:
        kinds = ", ".join(arg[0] for arg in args)
        self.module.declarations[f"declare {kind} @llvm.{intrinsic}({kinds})"] = None
        return f"call {kind} @llvm.{intrinsic}({', '.join(map(' '.join, args))})"

    def each(self, kind: str, values: Sequence[object]) -> str:
        return f"<{', '.join(f'{kind} {value}' for value in values)}>"

    def constant(self, *values: float) -> str:
        """The same in all lanes, or one for each."""
        texts = [f"0x{_bits(value):016X}" for value in values]
        return self.each("double", texts * (self.lanes // len(values)))

    def splat(self, scalar: str, kind: str = "double") -> str:
        vector = self.vector(kind)
        first = self.let(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        zeros = f"{self.vector('i32')} zeroinitializer"
        return self.let(f"shufflevector {vector} {first}, {vector} poison, {zeros}")

    def address(self, base: str, index: object, kind: str = "double") -> str:
        return base if index == 0 else self.let(f"getelementptr {kind}, ptr {base}, i64 {index}")

    def load(self, base: str, index: object, kind: str = "double") -> str:
        return self.let(f"load {kind}, ptr {self.address(base, index, kind)}")

    def compare(self, how: str, a: str, b: str) -> str:
        return self.let(f"fcmp {how} {self.real} {a}, {b}")

    def select(self, mask: str, a: str, b: str, kind: str = "") -> str:
        kind = kind or self.real
        return self.let(f"select {self.mask} {mask}, {kind} {a}, {kind} {b}")

    def extreme(self, how: str, a: str, b: str) -> str:
        """As NumPy's maximum or minimum: NaN wins, and a tie goes to b."""
        return self.select(self.compare("uno", a, a), a, self.select(self.compare(how, a, b), a, b))

    def evaluate(
        self,
        root: Ref,
        nodes: Sequence[Node],
        known: dict[Ref, str],
        fetch: Callable[[Ref], str | None],
        locate: Callable[[Ref, Ref], Ref],
    ) -> str:
        """Compute a value, depth first. `fetch` loads those that are not computed here."""
        pending = [root]
        while pending:
            ref = pending.pop()
            if ref in known:
                continue
            if fetched := fetch(ref):
                known[ref] = fetched
                continue
            args = [locate(ref, arg) for arg in nodes[ref.node].args]
            if missing := [arg for arg in args if arg not in known]:
                pending += [ref, *reversed(missing)]
            else:
                known[ref] = self._operation(nodes[ref.node], [known[arg] for arg in args])
        return known[root]

    def _operation(self, node: Node, args: list[str]) -> str:
        op, real, listed = node.op, self.real, ", ".join(args)
        if op in _PLAIN:
            return self.let(f"{_PLAIN[op]} {real} {listed}")
        if op in _LOGIC:
            return self.let(f"{_LOGIC[op]} {self.mask} {listed}")
        if op in _COMPARISONS:
            return self.compare(_COMPARISONS[op], *args)
        if op in _INTRINSICS:
            intrinsic = f"{_INTRINSICS[op]}.v{self.lanes}f64"
            return self.let(self.call(real, intrinsic, *((real, arg) for arg in args)))
        match op:
            case "constant" if node.is_mask:
                return self.each("i1", [int(float.fromhex(node.detail))] * self.lanes)
            case "constant":
                return self.constant(float.fromhex(node.detail))
            case "number":
                return self.splat(self.load("%numbers", node.detail))
            case "spread" | "confined":
                return args[0]
            case "negative":
                return self.let(f"fneg {real} {listed}")
            case "logical_not":
                return self.let(f"xor {self.mask} {listed}, {self.each('i1', [1] * self.lanes)}")
            case "maximum" | "minimum":
                return self.extreme("ogt" if op == "maximum" else "olt", *args)
            case "where":
                return self.select(args[0], args[1], args[2], self.mask if node.is_mask else real)
            case "power_of_two":
                biased = self.let(f"fadd {real} {listed}, {self.constant(_WHOLE + 1023)}")
                return self._on_bits(biased, ("shl", 52))
            case "exponent":
                field = self._on_bits(args[0], ("lshr", 52), ("and", 2047), ("or", _bits(_WHOLE)))
                return self.let(f"fsub {real} {field}, {self.constant(_WHOLE + 1023)}")
            case "mantissa":
                return self._on_bits(args[0], ("and", 2**52 - 1), ("or", _bits(1.0)))
            case "lookup":
                return self._lookup(node.detail, args[0])
            case "rarely":
                return self._rarely(node.detail, *args)
        raise NotImplementedError(op)

    def _on_bits(self, value: str, *steps: tuple[str, int]) -> str:
        bits = self.let(f"bitcast {self.real} {value} to {self.whole}")
        for op, operand in steps:
            bits = self.let(f"{op} {self.whole} {bits}, {self.each('i64', [operand] * self.lanes)}")
        return self.let(f"bitcast {self.whole} {bits} to {self.real}")

    def _lookup(self, table: int, index: str) -> str:
        start, last = (self.load("%tables", 2 * table + n, "i64") for n in (0, 1))
        entries, zero = self.address("%tables", start), self.constant(0.0)
        limit = self.splat(self.let(f"sitofp i64 {last} to double"))
        index = self.select(self.compare("ogt", index, zero), index, zero)
        index = self.select(self.compare("olt", index, limit), index, limit)
        places, result = self.let(f"fptosi {self.real} {index} to {self.vector('i32')}"), "poison"
        for lane in range(self.lanes):
            place = self.let(f"extractelement {self.vector('i32')} {places}, i32 {lane}")
            entry = self.load(entries, self.let(f"zext i32 {place} to i64"))
            result = self.let(f"insertelement {self.real} {result}, double {entry}, i32 {lane}")
        return result

    def _rarely(self, routine: tuple[Node, ...], mask: str, otherwise: str, *args: str) -> str:
        before, rare, after = self.block, self.name(), self.name()
        lanes = self.let(f"bitcast {self.mask} {mask} to i{self.lanes}")
        is_needed = self.let(f"icmp ne i{self.lanes} {lanes}, 0")
        self.do(f"br i1 {is_needed}, label %{rare}, label %{after}, !prof !0")
        self.begin(rare)
        listed = "".join(f", {self.real} {arg}" for arg in args)
        name = self.module.routine(routine, len(args))
        chosen = self.select(
            mask, self.let(f"call {self.real} {name}(ptr %tables{listed})"), otherwise
        )
        self.do(f"br label %{after}")
        self.begin(after)
        return self.let(f"phi {self.real} [{otherwise}, %{before}], [{chosen}, %{rare}]")
