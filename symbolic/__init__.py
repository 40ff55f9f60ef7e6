"""The derivations. This package knows SymPy, and nothing of files, C or NumPy.

models/      what is minimised, each piece stated once
calculus/    how to differentiate, with no knowledge of any model
equations/   what follows when the one is applied to the other

Notation, here and in the kernels
---------------------------------
n, N        the space is CP^n, and a ket has N = n + 1 entries
K, h        the number of steps and their length
F, sigma    the fidelity |<psi|phi>|^2 of two states, and its complement 1 - F
Theta       the squared distance as a function of sigma: asin(sqrt(sigma))^2
log         the Riemannian logarithm: the tangent vector that leads to another state
difference  the second difference log(next) + log(prev), h^2 times the covariant acceleration
delta       a variation of a node, tangent to CP^n
probe       the real or imaginary part of <delta|ket>: one real linear form in delta
a_b         the inner product <a|b>
jet         a value together with its gradient and Hessian
DEL         the discrete Euler-Lagrange equations: the gradient of the discrete action is zero
"""
