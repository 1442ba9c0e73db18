"""How each builder's models are fitted and sampled. This is the only list of them."""

from .composed.effect_step import PointSpikeStep
from .composed.term_steps import EffectsStep, PiecesStep
from .entries import graphs, others, partitions, regression, series

FAMILIES = (
    series.FAMILIES | graphs.FAMILIES | regression.FAMILIES | partitions.FAMILIES | others.FAMILIES
)

for builder, family in FAMILIES.items():
    family.step.claim(builder)
for own_step in (PiecesStep, EffectsStep, PointSpikeStep):
    own_step.offer()
