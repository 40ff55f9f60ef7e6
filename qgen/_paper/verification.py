"""Every claim, in the paper's order."""

from . import group_claims, intrinsic_claims, lifted_claims, potential_claims, sphere_claims

CLAIMS = [
    claim
    for topic in (sphere_claims, potential_claims, group_claims, intrinsic_claims, lifted_claims)
    for claim in topic.claim
]
