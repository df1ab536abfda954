"""The C library, installed and then used from outside the checkout."""

import dataclasses
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT
from test_interface import OUTPUTS, Example

import cqp

MISSING = [
    tool for tool in ("cargo", "cc", "c++", "cmake", "pkg-config", "valgrind") if not shutil.which(tool)
]
pytestmark = pytest.mark.skipif(bool(MISSING) or sys.platform != "linux", reason=f"needs Linux and {MISSING}")
STRICT = ("-Wall", "-Wextra", "-Werror", "-pedantic")
VALGRIND = ("valgrind", "--quiet", "--error-exitcode=9", "--leak-check=full")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs a command in a folder with the test programs, where the installed library can be found."""
    folder = tmp_path_factory.mktemp("c")
    prefix = folder / "prefix"
    shutil.copytree(ROOT / "tests/c", folder, dirs_exist_ok=True)
    shutil.copy(ROOT / "examples/example.c", folder)
    paths = {
        "PKG_CONFIG_PATH": prefix / "lib/pkgconfig",
        "LD_LIBRARY_PATH": prefix / "lib",
        "CMAKE_PREFIX_PATH": prefix,
    }

    def run(*command):
        done = subprocess.run(command, cwd=folder, env=os.environ | paths, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    run("make", "-C", ROOT, "install", f"PREFIX={prefix}", "PROFILE=dev")
    run.folder = folder
    return run


def build(run, source, *flags, compiler=("cc", "-std=c99"), package="cqp"):
    run(
        *compiler,
        *STRICT,
        *flags,
        source,
        *run("pkg-config", "--cflags", "--libs", package).stdout.split(),
        "-pthread",
        "-o",
        "program",
    )
    return "./program"


def assert_pythons_bits(output, real):
    lines = [line.split() for line in output.splitlines()]
    assert len({tuple(line[:3]) for line in lines}) == 9 * 5 * 2
    for H_type, A_type, base, status, *numbers in lines:
        is_distance = H_type == "shifted_least_distance"
        example = Example("zero" if is_distance else H_type, A_type, int(base), real)
        example.load(H_type=H_type)
        assert (
            int(status)
            == 0
            == (example.solve_distance([1, 2, 3], [1, 2, 3]) if is_distance else example.solve())
        )
        wanted = [*(value for name in OUTPUTS for value in example.values[name]), example.inform().obj]
        assert [float.fromhex(number).hex() for number in numbers] == [float(value).hex() for value in wanted]


@pytest.mark.parametrize(("real", "flags"), [(np.float64, ()), (np.float32, ("-DSINGLE",))])
def test_every_scheme_gives_pythons_bits_in_two_threads_and_is_clean(run, real, flags):
    program = build(run, "schemes.c", *flags)
    assert_pythons_bits(run(program).stdout, real)
    run(*VALGRIND, program)


def test_cmake_finds_the_shared_and_the_static_library(run):
    run("cmake", "-S", ".", "-B", "build")
    run("cmake", "--build", "build")
    for program in ("build/shared", "build/static"):
        assert_pythons_bits(run(program).stdout, np.float64)


@pytest.mark.parametrize("compiler", [("cc", "-std=c99"), ("c++", "-std=c++11", "-x", "c++")])
def test_the_manuals_example_as_c_and_as_cpp(run, compiler):
    assert "x = (0.4444, 0.1111, 1.8889)" in run(build(run, "example.c", compiler=compiler)).stdout


def test_misuse_gives_codes_and_the_log_keeps_its_place(run):
    done = run(*VALGRIND, build(run, "misuse.c"))
    first, *log, last = done.stdout.splitlines()
    assert (first, {line[:4] for line in log}, last) == ("before", {"log:"}, "after")
    assert "absent.spc" in done.stderr
    assert "line 4" in done.stderr


def test_every_field_of_both_structs_is_where_the_header_says(run):
    example = Example("identity", "dense")
    example.control.method = "interior"
    example.load()
    example.solve()
    inform = dataclasses.asdict(example.inform())
    fields = {f"control.{name}": value for name, value in example.control._values().items()}
    fields |= {f"inform.{name}": value for name, value in inform.items() if "time" not in name.lower()}
    fields["inform.checkpointsIter[0]"] = fields.pop("inform.checkpointsIter")[0]

    def check(name, value):
        text = json.dumps(value).replace("Infinity", "INFINITY")
        return (
            f"assert(strcmp({name}, {text}) == 0);"
            if isinstance(value, str)
            else f"assert({name} == {text});"
        )

    checks = "\n".join(check(*field) for field in fields.items()) + "assert(inform.time.clock_total > 0);"
    source = (
        (run.folder / "example.c")
        .read_text()
        .replace("control.maxit = 100;", 'strcpy(control.method, "interior");')
    )
    source = source.replace("    printf(", checks + "\nprintf(")
    (run.folder / "fields.c").write_text("#include <assert.h>\n#include <string.h>\n" + source)
    assert cqp.Status(inform["status"]).name == "SUCCESS"
    run(build(run, "fields.c"))


PRECISIONS = [(), ("-DREAL_32",), ("-DREAL_128",), ("-DINTEGER_64",), ("-DREAL_128", "-DINTEGER_64")]


@pytest.mark.parametrize("flags", PRECISIONS)
def test_galahads_header_gives_its_statuses_and_reports_a_lost_option(run, flags):
    done = run(*VALGRIND, build(run, "galahad.c", *flags, package="cqp-galahad"))
    assert done.stderr == "cqp: control.fdc_control.max_infeas has no effect\n"


def test_galahads_header_serves_c_plus_plus_too(run):
    run(build(run, "galahad.c", compiler=("c++", "-x", "c++"), package="cqp-galahad"))


@pytest.mark.parametrize("flags", PRECISIONS)
@pytest.mark.parametrize("name", ["cqpt.c", "cqptf.c"])
def test_galahads_own_programs_run_unchanged(run, public_data, name, flags):
    found = run("pkg-config", "--cflags", "--libs", "cqp-galahad").stdout.split()
    run("cc", *flags, public_data / "galahad-tests" / name, *found, "-o", "program")
    lines = [line.split() for line in run("./program").stdout.splitlines() if "status" in line]
    assert [(line[-4], line[-1]) for line in lines] == [("3.11", "0")] * 6 + [("1.00", "0"), ("3.11", "0")]
