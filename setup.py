"""Builds the Cython kernels. Everything else about the package is in pyproject.toml."""

import os
import platform
import shlex
import subprocess
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

KERNELS = Path("kernels")
FOLDERS = [str(path) for path in sorted(KERNELS.rglob("*")) if path.is_dir()]
GENERATED = Path("build/generated")

# Fused multiply-add would make the bits depend on the instruction set.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]

# For .ci/sanitize. Undefined behaviour traps, which AddressSanitizer reports with its line.
IS_SANITIZED = os.environ.get("BOXAMR_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fsanitize-undefined-trap-on-error"]
DEBUGGING = ["-O1", "-g1", *SANITIZERS] if IS_SANITIZED else []
BUILD = Path("build/sanitized" if IS_SANITIZED else "build")

# These sources are compiled once per instruction set, and one build is chosen at import.
VECTORISED = {"godunov", "multigrid", "summing"}
INSTRUCTION_SETS: dict[str, list[str]] = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl"]


@cache
def openmp_flags() -> list[str]:
    """Without OpenMP, as under Apple's compiler, the kernels run on one thread."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "trial.c")
        source.write_text("#include <omp.h>\nint main(void) { return !omp_get_max_threads(); }\n")
        command = [*compiler, "-fopenmp", str(source), "-o", str(source.with_suffix(""))]
        try:
            subprocess.run(command, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            return []
    return ["-fopenmp"]


def extension(name: str, source: Path, flags: list[str]) -> Extension:
    return Extension(
        f"boxamr._kernels.{name}",
        [str(source)],
        include_dirs=FOLDERS,
        depends=[str(header) for header in sorted(KERNELS.rglob("*.h"))],
        extra_compile_args=FLAGS + flags + openmp_flags() + DEBUGGING,
        extra_link_args=openmp_flags() + DEBUGGING,
    )


def variant_source(source: Path, name: str) -> Path:
    """Cython names a module after its file, so each variant is a file that includes the source."""
    path = GENERATED / f"{name}.pyx"
    if not path.exists():
        GENERATED.mkdir(parents=True, exist_ok=True)
        path.write_text(f'include "{source.name}"\n')
    return path


def extensions() -> list[Extension]:
    found = []
    for source in sorted(KERNELS.rglob("*.pyx")):
        if source.stem not in VECTORISED:
            found.append(extension(source.stem, source, []))
            continue
        for instruction_set, flags in INSTRUCTION_SETS.items():
            name = f"{source.stem}_{instruction_set}"
            found.append(extension(name, variant_source(source, name), flags))
    return found


def compiled(modules: list[Extension]) -> list[Extension]:
    directives = {
        "language_level": 3,
        "boundscheck": IS_SANITIZED,
        "wraparound": False,
        "initializedcheck": IS_SANITIZED,
        "cdivision": True,
    }
    return cythonize(
        modules, include_path=FOLDERS, build_dir=str(BUILD), compiler_directives=directives
    )


if __name__ == "__main__":
    apps = [f"boxamr.apps.{name}" for name in find_packages("apps")]
    setup(
        packages=[*find_packages(include=["boxamr*"]), "boxamr.apps", *apps],
        package_dir={"boxamr": "boxamr", "boxamr.apps": "apps"},
        package_data={"": ["py.typed", "*.pyi", "*.inputs", "template/*.*"]},
        ext_modules=compiled(extensions()),
        options={"build": {"build_base": str(BUILD)}, "build_ext": {"parallel": os.cpu_count()}},
    )
