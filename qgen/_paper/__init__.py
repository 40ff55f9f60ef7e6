"""The equations for reading, and the paper's formulas and figures for checking.

The paper is L. J. Colombo, "Quantum Riemannian Cubics with Obstacle Avoidance for Quantum
Geometric Model Predictive Control".
"""
