"""A transmon's X gate: a potential on level 2 lowers the peak leakage, and costs smoothness."""

from dataclasses import replace

from matplotlib.figure import Figure

import qgen

# In the rotating frame, in ns and rad/ns. The anharmonicity is -200 MHz, and level 3 is a guard.
problem = qgen.Problem(
    space="device",
    n=3,
    duration=16,
    drift="-2*pi*0.2 * n*(n - 1)/2",
    controls=[
        qgen.Control("(a + adag)/2", bounds=(-0.6, 0.6), name="I"),
        qgen.Control("i*(adag - a)/2", bounds=(-0.6, 0.6), name="Q"),
    ],
    end=qgen.Gate("X", levels=[0, 1]),
)

figure = Figure(figsize=(9, 3.6), layout="constrained")
leak_axes, drive_axes = figure.subplots(1, 2)
rows = []
print("strength  peak leakage  smoothness  infidelity")
for strength in (0, 1, 3, 10, 30):
    # The fourth power weighs the peak above the tails.
    leakage = qgen.Expression("w * ((p2 + p3) / 0.05)**4", {"w": strength / 100})
    result = qgen.solve(replace(problem, potentials=[leakage]), starts=8)

    # Levels 2 and 3, from whichever of the two basis states leaks more.
    leaked = (abs(result.unitaries[:, 2:, :2]) ** 2).sum(axis=1).max(axis=1)
    smoothness = result.action_parts["smoothness"]
    rows.append((strength, leaked.max(), smoothness, result.infidelity))
    print("{:8g}  {:12.4f}  {:10.4f}  {:10.0e}".format(*rows[-1]))

    (line,) = leak_axes.plot(result.times, leaked, label=f"{strength:g}")
    for amplitudes, style in zip(result.controls.T, ("-", ":"), strict=True):
        drive_axes.stairs(amplitudes, result.times, color=line.get_color(), linestyle=style)

leak_axes.set(xlabel="time (ns)", ylabel="leakage")
leak_axes.legend(title="strength", frameon=False)
drive_axes.set(xlabel="time (ns)", ylabel="I (solid) and Q (dotted), rad/ns")
figure.savefig("transmon-leakage.png", dpi=150)
