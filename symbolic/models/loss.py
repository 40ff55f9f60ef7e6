"""Loss to an environment, through collapse operators L that include their rates."""

from typing import Any


def dissipator(L: Any, L_dagger: Any, one: Any) -> list[tuple[Any, Any]]:
    """Lindblad's equation gains left @ rho @ right for each of these pairs.

    It is linear in L and in its adjoint, so its derivative by a parameter is its sum over the two
    ways of varying one of them.
    """
    rate = L_dagger @ L
    return [(L, L_dagger), (-rate / 2, one), (one, -rate / 2)]


# The rate at which a pure state loses fidelity, <L^H L> - |<L>|^2, as a potential's formula.
FIDELITY_LOSS = "strength * (L_dagger_L - re_L**2 - im_L**2)"
