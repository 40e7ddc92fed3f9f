"""Gradient studies on a line of coupled dipoles. Figures go to experiments/output/.

    python -m experiments.gradients

They show autodiff against finite differences (error and cost), the landscape of the loss over two
gaps, the Hessian's eigenvalues at the best weights, and optax's optimisers side by side.
"""

import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import diffmom as dm

OUTPUT = Path(__file__).parent / "output"
FREQUENCY = 299_792_458 / 2  # a wavelength of 2 m
DIPOLE = dm.Dipole(1.0, 1e-3)
PHI = np.linspace(0, 180, 361)
STEPS = 400


def axes_of(title, x_label, y_label):
    axes = Figure(figsize=(7, 4.5), layout="constrained").subplots()
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    return axes


def save(axes, name):
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    axes.figure.savefig(OUTPUT / f"gradients-{name}.png", dpi=130)


def smooth_sidelobes(power, halfwidth, sharpness):
    levels, outside = dm.decibels(power), dm.outside_beam(90, PHI, (90, 90), halfwidth)
    return dm.smooth_maximum(levels, sharpness, where=outside) - levels[len(PHI) // 2]


def loss_of_gaps(count):
    """The smooth sidelobe level as a function of the gaps in metres."""
    array = dm.Array(DIPOLE, dm.linear_layout(count, 1.0))
    solver = dm.Solver(array, FREQUENCY, method="reduced", clearance=0.45)

    def loss(gaps):
        solution = solver(array.replace(positions=dm.linear_layout(count, gaps)), FREQUENCY)
        return smooth_sidelobes(solution.drive().gain(90, PHI), 130 / count, sharpness=4)

    return jax.jit(loss), jax.jit(jax.grad(loss))


def error_against_step(loss, gradient, gaps):
    exact, steps = np.asarray(gradient(gaps)), 10.0 ** np.arange(-12, -0.9, 0.5)
    axes = axes_of("Finite differences against autodiff", "Step (m)", "Relative difference")
    for name, back in (("forward", 0), ("central", 1)):
        errors = []
        for step in steps:
            moves = step * np.eye(len(gaps))
            slopes = np.array([float(loss(gaps + m)) - float(loss(gaps - back * m)) for m in moves])
            errors.append(np.linalg.norm(slopes / (step + back * step) - exact))
        axes.loglog(steps, errors / np.linalg.norm(exact), "o-", label=name)
        print(f"{name} differences come within {min(errors) / np.linalg.norm(exact):.1e}")
    save(axes, "error")


def seconds(function, argument):
    """The least of several warm runs."""
    laps = []
    for _ in range(10):
        began = time.perf_counter()
        jax.block_until_ready(function(argument))
        laps.append(time.perf_counter() - began)
    return min(laps)


def cost_against_count(programs):
    gaps = np.array(list(programs)) - 1
    times = [[seconds(f, np.ones(n - 1)) for f in pair] for n, pair in programs.items()]
    value, gradient = 1e3 * np.transpose(times)
    axes = axes_of("Cost of one gradient", "Variables", "Time (ms)")
    axes.loglog(gaps, 2 * gaps * value, "o-", label="central differences: two solves a variable")
    axes.loglog(gaps, gradient, "o-", label="autodiff")
    axes.loglog(gaps, value, "o:", label="one solve")
    print("a gradient costs", ", ".join(f"{ratio:.1f}" for ratio in gradient / value), "solves")
    save(axes, "cost")


def landscape(loss):
    """Of eight dipoles, over the three inner and the four outer gaps."""
    gaps, is_inner = np.linspace(0.5, 2, 41), np.abs(np.arange(7) - 3) <= 1
    levels = [[float(loss(np.where(is_inner, inner, outer))) for inner in gaps] for outer in gaps]
    axes = axes_of("The loss over the gaps", "Inner gaps (λ)", "Outer gaps (λ)")
    contours = axes.contourf(gaps / 2, gaps / 2, np.minimum(levels, 0), 24)
    axes.figure.colorbar(contours, label="Smooth sidelobe level (dB)")
    save(axes, "landscape")


def descend(optimiser, loss, parts):
    """The last parameters, and the loss before each step."""
    optimiser = optax.with_extra_args_support(optimiser)

    def step(carry, _):
        parts, state = carry
        value, gradient = jax.value_and_grad(loss)(parts)
        extras = {"value": value, "grad": gradient, "value_fn": loss}
        change, state = optimiser.update(gradient, state, parts, **extras)
        return (parts + change, state), value

    run = jax.jit(lambda parts: jax.lax.scan(step, (parts, optimiser.init(parts)), length=STEPS))
    (parts, _), values = run(parts)
    return np.asarray(parts), np.asarray(values)


def weights_studies():
    array = dm.Array(DIPOLE, dm.linear_layout(7, 1.0))
    patterns = np.asarray(dm.solve(array, FREQUENCY).embedded_patterns(90, PHI))[:, 0]

    def loss(parts):
        return smooth_sidelobes(jnp.abs(patterns @ (parts[:7] + 1j * parts[7:])) ** 2, 38, 2)

    start, rate = np.append(dm.taper("chebyshev", 7, -50), np.zeros(7)), optax.cosine_decay_schedule
    optimisers = {
        "gradient descent": optax.sgd(rate(1e-6, STEPS), momentum=0.9),
        "RMSProp": optax.rmsprop(rate(1e-3, STEPS)),
        "Adam": optax.adam(rate(3e-3, STEPS)),
        "L-BFGS": optax.lbfgs(),
    }
    runs = {name: descend(optimiser, loss, start) for name, optimiser in optimisers.items()}
    best, values = min(runs.values(), key=lambda run: np.nanmin(run[1]))
    axes = axes_of("optax's optimisers on seven weights", "Step", "Loss above the least (dB)")
    for name, (_, own) in runs.items():
        axes.semilogy(np.maximum(own - np.nanmin(values), 1e-9), label=name)
        print(f"{name} ends at {own[-1]:.3f} dB")
    save(axes, "optimisers")

    eigenvalues = np.linalg.eigvalsh(jax.jit(jax.hessian(loss))(best))
    title = "The Hessian at the optimum: common size and phase are free"
    axes = axes_of(title, "Eigenvalue, by rank", "Magnitude (dB/V²)")
    axes.semilogy(np.arange(1, 15), np.abs(eigenvalues), "o")
    print(f"the other twelve eigenvalues run from {eigenvalues[2]:.3g} to {eigenvalues[-1]:.3g}")
    save(axes, "hessian")


def main(counts=(8, 16, 32)):
    jax.config.update("jax_enable_x64", True)
    OUTPUT.mkdir(exist_ok=True)
    weights_studies()
    programs = {count: loss_of_gaps(count) for count in counts}
    error_against_step(*programs[8], np.random.default_rng(0).uniform(0.8, 1.3, 7))
    landscape(programs[8][0])
    cost_against_count(programs)


if __name__ == "__main__":
    main()
