"""Every claim, topic by topic."""

from . import (
    control_claims,
    group_claims,
    intrinsic_claims,
    lifted_claims,
    potential_claims,
    sphere_claims,
)

_TOPICS = (
    sphere_claims,
    potential_claims,
    group_claims,
    intrinsic_claims,
    lifted_claims,
    control_claims,
)
CLAIMS = [claim for topic in _TOPICS for claim in topic.claim]
