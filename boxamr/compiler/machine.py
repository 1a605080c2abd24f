"""Turns LLVM's text into machine code. Only this module uses llvmlite."""

from typing import NamedTuple

from boxamr.compiler.residence import release_library_pages
from boxamr.parallel.simd import instruction_set

_LANES = {"baseline": 2, "avx2": 4, "avx512": 8}


class Target(NamedTuple):
    instruction_set: str
    lanes: int

    @classmethod
    def chosen(cls) -> "Target":
        name = instruction_set()
        return cls(name, _LANES[name])


class MachineCode:
    """`address` is that of the function `tile`, for as long as this object lives."""

    def __init__(self, text: str, target: Target) -> None:
        import llvmlite.binding as llvm

        release_library_pages()
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        cpu, features = "", ""
        if target.instruction_set != "baseline":
            cpu, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
        if target.instruction_set == "avx2":
            features += ",-avx512f"
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=cpu, features=features, opt=2, jit=True
        )
        # The text is already free of repeats, so LLVM's passes over it would only take time.
        self._context = llvm.create_context()
        module = llvm.parse_assembly(text, self._context)
        module.verify()
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("tile")
        release_library_pages()

    def __del__(self) -> None:
        """The engine must go before its context."""
        if hasattr(self, "_engine"):
            self._engine.close()
