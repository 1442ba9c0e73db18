"""Read a result: its structures, their probabilities, and pictures of both.

Every function takes a result that is fresh or read back from disk, and needs no model.
"""

from .answer import assumptions, best_structure, posterior_mean
from .coefficients import coefficients, plot_effects
from .comparison import Discoveries, compare_partitions, discoveries
from .convergence import Check, check
from .credible import changes, credible_sets
from .memberships import memberships, plot_profiles, profiles
from .network_pictures import plot_adjacency, plot_spectrum
from .pictures import (
    plot_coclustering,
    plot_inclusion,
    plot_model_probabilities,
    plot_path,
    plot_residuals,
    plot_structure,
)
from .probabilities import (
    BayesFactor,
    bayes_factor,
    coclustering,
    inclusion_probabilities,
    model_probabilities,
    size_probabilities,
)
from .summary import Summary

__all__ = [
    "BayesFactor",
    "Check",
    "Discoveries",
    "Summary",
    "assumptions",
    "bayes_factor",
    "best_structure",
    "changes",
    "check",
    "coclustering",
    "coefficients",
    "compare_partitions",
    "credible_sets",
    "discoveries",
    "inclusion_probabilities",
    "memberships",
    "model_probabilities",
    "plot_adjacency",
    "plot_coclustering",
    "plot_effects",
    "plot_inclusion",
    "plot_model_probabilities",
    "plot_path",
    "plot_profiles",
    "plot_residuals",
    "plot_spectrum",
    "plot_structure",
    "posterior_mean",
    "profiles",
    "size_probabilities",
]
