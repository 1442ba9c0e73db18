"""One command compiles the kernels before a class."""

import pytest

from slabwise.cli import main
from slabwise.cli.commands import COMMANDS
from slabwise.cli.warm_up import toys
from slabwise.inference.families import FAMILIES
from slabwise.models.building import MODEL_DIMENSION


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_toys_hold_every_command_and_every_family():
    assert list(toys()) == list(COMMANDS)
    kinds = {build().coords[MODEL_DIMENSION][0] for builds in toys().values() for build in builds}
    assert kinds == set(FAMILIES)


def test_a_named_model_is_warmed_and_an_unknown_one_refused(capsys):
    assert main(["warm-up", "isotonic"]) == 0
    assert capsys.readouterr().err.startswith("slabwise: isotonic is ready")
    assert main(["warm-up", "nonesuch"]) == 2
    assert "no model 'nonesuch'" in capsys.readouterr().err
