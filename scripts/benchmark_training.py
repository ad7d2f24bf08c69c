"""One training step of the multiplied-out network against the network applied directly to data, its
residual against autograd, and the default command against `import torch`."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from timing import best_time
from torch import Tensor

from kinlearn.likelihood import schemes
from kinlearn.likelihood.settings import Settings
from kinlearn.network.ansatz import networks
from kinlearn.network.minibatch import Batch, StepResidual, step_residual
from kinlearn.selection.candidates import Candidates
from kinlearn.solvers.tableaux import TABLEAUX
from kinlearn.solvers.transport import Transport

Operator = Callable[[Tensor], Tensor]


def direct(weights: Tensor, sizes: list[int], base: list[Operator]) -> Operator:
    """One sub-network as the paper writes it: every node acts on a whole field."""
    *hidden, output = weights.split(sizes)
    nodes = list(base)

    def mixture(row: Tensor, parts: list[Operator]) -> Operator:
        return lambda u: sum((w * part(u) for w, part in zip(row, parts, strict=True)), 0 * u[:1])

    def product(first: Operator, second: Operator) -> Operator:
        return lambda u: first(second(u))

    for layer in hidden:
        nodes.append(product(*(mixture(row, [*nodes, base[0]]) for row in layer.view(2, -1))))
    return mixture(output, nodes)


def training_steps() -> None:
    data = Transport().simulate()
    candidates = Candidates([data], Settings("forward_euler"))
    observed, network = candidates.observed[0], networks(candidates)[0]
    v, w = torch.tensor(data.grid.v)[:, None], torch.tensor(data.grid.w)[None]
    base: list[Operator] = [
        lambda u: u,
        lambda u: v * observed.space.derivative(u, 0, 1),
        lambda u: u if u.shape[1] == 1 else w @ u,
    ]

    weights = torch.tensor(network.weights, requires_grad=True)

    def on_data() -> None:
        for index, (name, u) in enumerate(observed.fields.items()):
            slope = sum(
                scale * direct(row[2 * index + j], network.sizes, base)(field[:-1])
                for scale, row in zip(network.scales.tolist(), weights, strict=True)
                for j, field in enumerate(observed.fields.values())
            )
            slope = slope if data.kinetic[name] else w @ slope
            (data.dt * slope - u.diff(dim=0)).square().mean().backward()

    size = candidates.dictionary.size
    objective = schemes.objective("forward_euler", observed, "l2")
    factor = np.vstack(objective.factors(np.zeros(size), np.arange(size)))

    def on_coefficients() -> None:
        theta, by_scale, backward = network.forward()
        backward(2 * (factor[:, :-1] @ theta + factor[:, -1]) @ factor[:, :-1], 0 * by_scale)

    slow, fast = best_time(on_data, 2), best_time(on_coefficients, 50)
    print("Loss and gradient on 56×16×1000 points (2 layers, 3 scales, forward Euler, L2):")
    print(f"  on data {slow:.2f} s, multiplied out {1e3 * fast:.2f} ms: ratio {slow / fast:.0f}")


def minibatches() -> None:
    candidates = Candidates([Transport().simulate()], Settings())
    observed, units = candidates.observed[0], candidates.scales[0]
    for scheme in "imex_bdf2", "imex_ars":

        def step(residual: Callable[..., Batch]) -> None:
            values, backward = residual(1e-3 * units, np.arange(8))
            backward(values)

        forms = (
            StepResidual(observed, TABLEAUX[scheme]),
            step_residual(observed, TABLEAUX[scheme], units),
        )
        slow, fast = (best_time(partial(step, form), 50) for form in forms)
        print(
            f"{scheme}: by autograd {1e3 * slow:.2f} ms, written out {1e3 * fast:.2f} ms: ratio {slow / fast:.1f}"
        )


def whole_command(folder: Path) -> None:
    peaks = []

    def run(*arguments: str, expected: int = 0) -> None:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        child = subprocess.Popen([sys.executable, *arguments], cwd=folder, **quiet)
        _, status, usage = os.wait4(child.pid, 0)
        assert os.waitstatus_to_exitcode(status) == expected
        peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))

    run("-m", "kinlearn", "simulate", "problem=burgers", "output=small.nc")
    (folder / "bad.csv").write_text("no numbers")
    idle = best_time(partial(run, "-c", "import torch"), 5)
    keys = {"eps=1/256": 0, "scheme=imex_ars": 0, "data.path=small.nc": 0, "data.path=bad.csv": 2}
    for key, expected in keys.items():
        arguments = "-m", "kinlearn", "train", key, "overwrite=true"
        seconds = best_time(partial(run, *arguments, expected=expected), 5)
        print(
            f"kinlearn train {key}: {seconds:.1f} s, {seconds / idle:.2f} times "
            f"`import torch` ({idle:.1f} s), peak {peaks[-1] / 1e6:.0f} MB"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        whole_command(Path(name))  # first, since a child's peak memory starts from its parent's
    training_steps()
    minibatches()
