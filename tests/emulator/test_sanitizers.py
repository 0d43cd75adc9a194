"""No image can crash the host: the library runs clean under ASan and UBSan on random input."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from desync_hil.emulator.core import build

pytestmark = pytest.mark.needs("gcc")  # Zig has no address sanitizer

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 40_000))
SANITIZERS = "-fsanitize=address,undefined,bounds-strict,float-cast-overflow"


@pytest.fixture(scope="module")
def fuzz(tmp_path_factory):
    program = tmp_path_factory.mktemp("fuzz") / "fuzz"
    flags = [*build.FLAGS.split(), "-g", SANITIZERS, "-fno-sanitize-recover=all"]
    flags += ["-DINLINE=static inline", "-I", build.SOURCES[0].parent]  # which builds far faster
    sources = [*build.SOURCES, Path(__file__).with_name("fuzz.c")]
    subprocess.run(["gcc", *flags, *sources, "-o", program], check=True)

    def run(kind, seed, rounds):
        done = subprocess.run([program, kind, str(seed), str(rounds)], capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return json.loads(done.stdout)

    return run


@pytest.mark.parametrize("seed", range(3))
def test_random_register_traffic(fuzz, seed):
    reached = fuzz("traffic", seed, ROUNDS)
    assert min(reached["frames"], reached["received"], reached["output"]) > 100


@pytest.mark.parametrize("seed", range(3))
def test_random_code(fuzz, seed):
    reached = fuzz("code", seed, ROUNDS // 8)
    assert min(reached["crashes"], reached["limits"]) > 100
    assert reached["stops"] > 10
