"""Tell which noise a model has."""

from ..core.model_reader import ModelReader
from .normal import Noise
from .student import Student

_DEPARTURES = (Student,)


def read_noise(reader: ModelReader) -> Noise:
    """Return the noise whose variables the model has, or else the normal."""
    return next((kind(reader) for kind in _DEPARTURES if reader.has(kind.prior_name)), Noise())
