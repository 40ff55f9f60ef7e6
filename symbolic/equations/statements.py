"""The models' Lagrangians and the costs of controls, in the form that is differentiated."""

from ..calculus.lagrangians import Lagrangian
from ..models import control_costs, device, intrinsic, lifted


def intrinsic_lagrangian() -> Lagrangian:
    return Lagrangian.of(intrinsic.lagrangian)


def lifted_lagrangian() -> Lagrangian:
    return Lagrangian.of(lifted.lagrangian)


def device_lagrangian() -> Lagrangian:
    return Lagrangian.of(device.lagrangian)


def control_cost(name: str) -> Lagrangian:
    return Lagrangian.of(control_costs.COSTS[name], needs_rate=False)
