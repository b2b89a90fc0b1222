"""Compile a vectorised loop for this processor, in memory, with the LLVM that llvmlite's wheel carries.

NumPy makes one pass over memory for each operation and must copy rows to select them, which bounds the
linear model's speed. Numba would do, but takes longer to start than most jobs take to run.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir

from screenmr.stats.kernels.layout import LANES

# An instruction's result, of whatever LLVM type.
Value = Any
# A compiled function, which takes arrays and then integers.
Compiled = Callable[[Sequence[np.ndarray], Sequence[int]], None]
INTEGER, BYTE, TRUE = ir.IntType(64), ir.IntType(8), ir.IntType(1)(1)
REAL, POINTER = ir.DoubleType(), ir.PointerType()


class Routine:
    """A function under construction, whose arguments are arrays and then integers. It checks no bounds."""

    def __init__(self, *, arrays: int, integers: int) -> None:
        self.module = ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [POINTER] * arrays + [INTEGER] * integers)
        function = ir.Function(self.module, signature, "routine")
        self.arrays, self.integers = function.args[:arrays], function.args[arrays:]
        self.emit = ir.IRBuilder(function.append_basic_block())

    def sum(self, *terms: Value | tuple[Value, Value]) -> Value:
        """Add integers. A pair stands for its product."""
        values = [self.emit.mul(*map(_integer, t)) if isinstance(t, tuple) else _integer(t) for t in terms]
        total = values[0]
        for value in values[1:]:
            total = self.emit.add(total, value)
        return total

    def least(self, left: Value, right: Value) -> Value:
        return self.emit.select(self.emit.icmp_signed("<", left, right), left, right)

    def at(self, array: Value, *offset: Value, kind: Value = REAL) -> Value:
        """Return the address of the element at the `sum` of the offsets."""
        return self.emit.gep(array, [self.sum(0, *offset)], inbounds=True, source_etype=kind)

    def scalar(self, array: Value, *offset: Value, kind: Value = REAL) -> Value:
        return self.emit.load(self.at(array, *offset, kind=kind), typ=kind)

    def byte(self, array: Value, *offset: Value) -> Value:
        """Read a uint8 as an integer."""
        return self.emit.zext(self.scalar(array, *offset, kind=BYTE), INTEGER)

    def vector(self, array: Value, *offset: Value, lanes: int = LANES) -> Value:
        return self.emit.load(self.at(array, *offset), typ=ir.VectorType(REAL, lanes), align=8)

    def store(self, value: Value, array: Value, *offset: Value) -> None:
        self.emit.store(value, self.at(array, *offset), align=8)

    def repeated(self, value: Value, lanes: int = LANES) -> Value:
        empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
        first = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
        return self.emit.shuffle_vector(self.emit.insert_element(empty, value, INTEGER(0)), empty, first)

    def zeros(self, lanes: int = LANES) -> Value:
        return ir.Constant(ir.VectorType(REAL, lanes), None)

    def fused(self, left: Value, right: Value, plus: Value) -> Value:
        """Return left * right + plus, in one instruction where there is one."""
        return self.emit.fadd(self.emit.fmul(left, right, flags=["contract"]), plus, flags=["contract"])

    def prefetch(self, address: Value) -> None:
        word = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [POINTER, word, word, word])
        hint = self.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
        self.emit.call(hint, [address, word(0), word(3), word(1)])

    def repeat(
        self, test: Callable[..., Value], body: Callable[..., Sequence[Value]], state: Sequence[Value]
    ) -> list[Value]:
        """Emit `while test(*state): state = body(*state)`, and return the last state."""
        emit, state = self.emit, [_integer(value) for value in state]
        inside, after = emit.append_basic_block(), emit.append_basic_block()
        emit.cbranch(test(*state), inside, after)
        before = emit.block
        emit.position_at_end(inside)
        current = [emit.phi(value.type) for value in state]
        updated = body(*current)
        emit.cbranch(test(*updated), inside, after)
        last = emit.block
        emit.position_at_end(after)
        final = [emit.phi(value.type) for value in state]
        for phis in (current, final):
            for phi, first, later in zip(phis, state, updated, strict=True):
                phi.add_incoming(first, before)
                phi.add_incoming(later, last)
        return final

    def loop(
        self,
        span: tuple[Value, Value, Value],
        body: Callable[..., Sequence[Value] | None],
        state: Sequence[Value] = (),
    ) -> list[Value]:
        """Emit `for i in range(*span): state = body(i, *state)`, and return the last state."""
        start, stop, step = span

        def turn(i: Value, *values: Value) -> list[Value]:
            updated = body(i, *values) or ()
            return [self.sum(i, step), *updated]

        return self.repeat(
            lambda i, *_: self.emit.icmp_signed("<", i, _integer(stop)), turn, [start, *state]
        )[1:]

    def compile(self) -> Compiled:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            # LLVM cannot list them on every system. The processor's name then implies them.
            features = ""
        self.emit.ret_void()
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(), features=features, opt=2, jit=True
        )
        module = binding.parse_assembly(str(self.module))
        module.verify()
        engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        kinds = [ctypes.c_void_p] * len(self.arrays) + [ctypes.c_int64] * len(self.integers)
        function = ctypes.CFUNCTYPE(None, *kinds)(engine.get_function_address("routine"))

        # The engine owns the machine code, so the caller must hold it.
        def call(arrays: Sequence[np.ndarray], integers: Sequence[int], _engine: object = engine) -> None:
            function(*(array.ctypes.data for array in arrays), *integers)

        return call


def _integer(value: Value) -> Value:
    return INTEGER(value) if isinstance(value, int) else value
