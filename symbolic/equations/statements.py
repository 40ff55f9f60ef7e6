"""The models' three Lagrangians, in the form that is differentiated."""

from ..calculus.lagrangians import Lagrangian
from ..models import device, intrinsic, lifted


def intrinsic_lagrangian() -> Lagrangian:
    return Lagrangian.of(intrinsic.lagrangian)


def lifted_lagrangian() -> Lagrangian:
    return Lagrangian.of(lifted.lagrangian)


def device_lagrangian() -> Lagrangian:
    return Lagrangian.of(device.lagrangian)
