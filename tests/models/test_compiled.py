"""A cached kernel follows every file that it can call."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from slabwise.models import compiled

CALLEE = "from models.compiled import kernel\n@kernel\ndef answer():\n    return {}\n"
CALLER = """
from models.callee import answer
from models.compiled import kernel
@kernel
def doubled():
    return 2 * answer()
"""
RUN = "from inference.caller import doubled as f; print(f(), sum(f.stats.cache_hits.values()))"


def test_a_warm_cache_gives_the_result_of_a_changed_callee(tmp_path):
    def result_hits_and_notices():
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", RUN], cwd=tmp_path, env=environment, capture_output=True
        )
        return [*map(int, done.stdout.split()), done.stderr.count(b"compiling")]

    for folder in ("models", "inference"):
        (tmp_path / folder).mkdir()
    shutil.copy(compiled.__file__, tmp_path / "models")
    (tmp_path / "inference" / "caller.py").write_text(CALLER)
    (tmp_path / "models" / "callee.py").write_text(CALLEE.format(1))
    assert result_hits_and_notices() == [2, 0, 1]
    assert result_hits_and_notices() == [2, 1, 0]
    (tmp_path / "models" / "callee.py").write_text(CALLEE.format(5))
    assert result_hits_and_notices() == [10, 0, 1]


def test_no_kernel_is_cached_by_its_own_file_alone():
    root = Path(__file__).parents[2]
    sources = [
        path
        for folder in ("api", "diagnostics", "inference", "models")
        for path in (root / folder).rglob("*.py")
    ]
    assert [path.name for path in sources if "njit" in path.read_text()] == ["compiled.py"]
