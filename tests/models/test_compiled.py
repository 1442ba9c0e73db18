"""A cached kernel follows every file that it can call."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from slabwise.models import compiled

CALLEE = """
from . import constants
from .compiled import kernel
@kernel
def answer():
    return {} * constants.FACTOR
"""
CALLER = """
from ..models.callee import (
    answer,
)
from ..models.compiled import kernel
@kernel
def doubled():
    return 2 * answer()
"""
RUN = "from top.inference.caller import doubled as f; print(f(), sum(f.stats.cache_hits.values()))"


def test_a_warm_cache_gives_the_result_of_a_changed_callee(tmp_path):
    def result_hits_and_notices():
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", RUN], cwd=tmp_path, env=environment, capture_output=True
        )
        return [*map(int, done.stdout.split()), done.stderr.count(b"compiling")]

    models, inference = tmp_path / "top" / "models", tmp_path / "top" / "inference"
    for folder in (models, inference):
        folder.mkdir(parents=True)
    shutil.copy(compiled.__file__, models)
    (inference / "caller.py").write_text(CALLER)
    (models / "callee.py").write_text(CALLEE.format(1))
    (models / "constants.py").write_text("FACTOR = 1")
    assert result_hits_and_notices() == [2, 0, 1]
    (models / "unrelated.py").write_text("FACTOR = 7")
    assert result_hits_and_notices() == [2, 1, 0]
    (models / "callee.py").write_text(CALLEE.format(5))
    assert result_hits_and_notices() == [10, 0, 1]
    (models / "constants.py").write_text("FACTOR = 3")
    assert result_hits_and_notices() == [30, 0, 1]


def test_no_kernel_is_cached_by_its_own_file_alone():
    root = Path(__file__).parents[2]
    sources = [
        path
        for folder in ("api", "diagnostics", "inference", "models")
        for path in (root / folder).rglob("*.py")
    ]
    assert [path.name for path in sources if "njit" in path.read_text()] == ["compiled.py"]
    # The cache follows relative imports only.
    absolute = re.compile(r"^ *(from|import) slabwise", re.MULTILINE)
    assert [path.name for path in sources if absolute.search(path.read_text())] == []
