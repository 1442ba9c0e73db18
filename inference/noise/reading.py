"""Tell which noise a model has."""

from ..core.model_reader import ModelReader
from .normal import Noise
from .scale_mixture import ScaleMixture


def read_noise(reader: ModelReader) -> Noise:
    """Return the noise whose variables the model has, or else the normal."""
    return ScaleMixture(reader) if reader.has("tail_prior") else Noise()
