"""A cached kernel follows every file that it can call."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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


# Stands for a user without the right to write there, since no file's mode binds the superuser.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    is_writing = event == "os.mkdir" or event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if is_writing and str(arguments[0]).startswith({!r}):
        raise PermissionError(arguments[0])
sys.addaudithook(refuse)
"""


@pytest.fixture
def models(tmp_path):
    models, inference = tmp_path / "top" / "models", tmp_path / "top" / "inference"
    for folder in (models, inference):
        folder.mkdir(parents=True)
    shutil.copy(compiled.__file__, models)
    (inference / "caller.py").write_text(CALLER)
    (models / "callee.py").write_text(CALLEE.format(1))
    (models / "constants.py").write_text("FACTOR = 1")
    return models


@pytest.fixture
def result_hits_and_notices(tmp_path, models):
    def run(first="", code=RUN, **variables):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
        environment |= {"PYTHONDONTWRITEBYTECODE": "1", **homes, **variables}
        command = [sys.executable, "-c", f"{first}\n{code}"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return [*map(int, done.stdout.split()), done.stderr.count(b"compiling")]

    return run


def test_a_warm_cache_gives_the_result_of_a_changed_callee(models, result_hits_and_notices):
    assert result_hits_and_notices() == [2, 0, 1]
    (models / "unrelated.py").write_text("FACTOR = 7")
    assert result_hits_and_notices() == [2, 1, 0]
    (models / "callee.py").write_text(CALLEE.format(5))
    assert result_hits_and_notices() == [10, 0, 1]
    (models / "constants.py").write_text("FACTOR = 3")
    assert result_hits_and_notices() == [30, 0, 1]


def test_a_cache_that_names_a_class_which_is_gone_is_replaced(models, result_hits_and_notices):
    source = (
        "from collections import namedtuple; from .compiled import kernel\n"
        "{0} = Pair = namedtuple('{0}', 'a b')\n@kernel\ndef f(pair):\n    return pair.a + pair.b"
    )
    code = "from top.models.pairs import *; print(f(Pair(1, 2)), sum(f.stats.cache_hits.values()))"
    for name, expected in [("Old", [3, 0, 1]), ("New", [3, 0, 1]), ("New", [3, 1, 0])]:
        (models / "pairs.py").write_text(source.format(name))
        assert result_hits_and_notices(code=code) == expected


def test_a_read_only_cache_is_read_and_the_users_own_takes_the_rest(
    tmp_path, models, result_hits_and_notices
):
    as_user = READ_ONLY.format(str(tmp_path / "top"))
    assert result_hits_and_notices() == [2, 0, 1]
    assert result_hits_and_notices(as_user) == [2, 1, 0]
    assert not (tmp_path / "home").exists()
    (models / "constants.py").write_text("FACTOR = 3")
    assert result_hits_and_notices(as_user) == [6, 0, 1]
    assert result_hits_and_notices(as_user) == [6, 1, 0]
    assert list((tmp_path / "home").rglob("*.nbi"))


def test_kernels_run_where_nothing_can_be_written(tmp_path, result_hits_and_notices):
    assert result_hits_and_notices(READ_ONLY.format(str(tmp_path))) == [2, 0, 1]
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_chosen_folder_stands_in_for_the_packages(tmp_path, result_hits_and_notices):
    chosen = {"NUMBA_CACHE_DIR": str(tmp_path / "chosen")}
    assert result_hits_and_notices(**chosen) == [2, 0, 1]
    assert result_hits_and_notices(**chosen) == [2, 1, 0]
    assert not list((tmp_path / "top").rglob("*.nbi"))


def test_kernels_run_uncached_on_a_numba_without_the_hooks(tmp_path, result_hits_and_notices):
    first = "from numba.core import caching; del caching.CacheImpl._locator_classes"
    assert result_hits_and_notices(first) == [2, 0, 1]
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_nile_is_fitted_without_compiling(result_hits_and_notices):
    code = (
        "import slabwise as sw; y = sw.load_example('nile')['flow']\n"
        "fit = sw.fit(sw.models.change_points(y, likelihood='normal'))\n"
        "print(int(sw.diagnostics.inclusion_probabilities(fit).idxmax()))"
    )
    assert result_hits_and_notices(code=code, NUMBA_DISABLE_JIT="1") == [1899, 0]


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
