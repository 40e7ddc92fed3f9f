"""Coordinates of the weights: complex, polar, or the settings of shifters and attenuators."""

from typing import ClassVar

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._analysis.problem import Problem
from diffmom._fields.metrics import unit_vectors
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.variable import Bounds, Parameterization
from diffmom._support.constants import WAVENUMBER_PER_HZ
from diffmom._support.products import product
from diffmom._support.pytree import Pytree, namespace, static
from diffmom._support.types import Scalar, Tensor

Controls = Complex[Tensor, "controls beams"]


class Subarrays(Pytree):
    """Each port takes a `share` of the weight of one control: its subarray's."""

    control: Int[Tensor, " ports"]
    share: Complex[Tensor, " ports"]
    controls: int = static()

    @classmethod
    def of(
        cls, control: Int[np.ndarray, " ports"], weights: Complex[np.ndarray, " ports"]
    ) -> "Subarrays":
        """The ports of a subarray keep the ratios of `weights`; its strongest has a share of 1."""
        count, order = int(control.max()) + 1, np.argsort(np.abs(weights), kind="stable")
        strongest = np.zeros(count, complex)
        strongest[control[order]] = weights[order]
        lead = strongest[control]
        return cls(control, np.divide(weights, lead, np.ones_like(lead), where=lead != 0), count)

    def weights(self, controls: Controls) -> Complex[Tensor, "ports beams"]:
        return controls[self.control] * self.share[:, None]

    def summed(self, values: Complex[np.ndarray, "ports *n"]) -> Complex[np.ndarray, "controls *n"]:
        """The sum over each subarray."""
        sums = np.zeros((self.controls, *values.shape[1:]), values.dtype)
        np.add.at(sums, self.control, values)
        return sums

    def nearest(self, weights: Complex[np.ndarray, "ports beams"]) -> Controls:
        """The controls that come closest to concrete weights."""
        share = self.share[:, None]
        return self.summed(share.conj() * weights) / np.maximum(
            self.summed(np.abs(share) ** 2), 1e-300
        )


def _scattered(random: np.random.Generator, controls: Controls, breadth: float) -> Controls:
    """Controls with random phases on top of a random defocus, which shaped beams need."""
    across = np.linspace(-1, 1, len(controls))[:, None]
    defocus = random.uniform(-1, 1) * len(controls) / 3 * across**2
    return controls * np.exp(
        1j * breadth * (defocus + 0.5 * random.standard_normal(controls.shape))
    )


class ComplexWeights(Parameterization):
    """Real and imaginary parts of each beam's controls, along the columns of its `basis`."""

    subarrays: Subarrays
    basis: Complex[Tensor, "beams controls controls"] | None = None

    def whitened(
        self,
        unit: Complex[np.ndarray, "frequencies directions 2 ports"],
        quiet: Bool[np.ndarray, "directions beams"],
        damping: float,
    ) -> "ComplexWeights":
        """The same in a basis whose patterns are orthonormal over the `quiet` directions.

        A deep sidelobe level is a small difference of large fields; in this basis it is not.
        """
        bases = []
        for chosen in quiet.T:
            rows = unit[:, chosen].reshape(-1, len(self.subarrays.share)) * self.subarrays.share
            columns = self.subarrays.summed(rows.T.astype(complex))
            powers, modes = np.linalg.eigh(columns.conj() @ columns.T)
            powers = np.maximum(powers / max(powers[-1], 1e-300), 0) + damping
            bases.append((modes / np.sqrt(powers)) @ modes.conj().T)
        return self.replace(basis=np.stack(bases))

    def _of(self, controls: Controls) -> Float[np.ndarray, " n"]:
        if self.basis is not None:
            controls = np.linalg.solve(self.basis, controls.T[..., None])[..., 0].T
        controls = controls / np.sqrt((np.abs(controls) ** 2).mean(axis=0))
        return np.stack([controls.real, controls.imag]).ravel()

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return self._of(self.subarrays.nearest(candidate.weights))

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        real, imaginary = coordinates.reshape(2, self.subarrays.controls, -1)
        controls = real + 1j * imaginary
        if self.basis is not None:
            controls = (self.basis * controls.T[:, None]).sum(axis=-1).T
        return candidate._replace(weights=self.subarrays.weights(controls))

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        return self._of(_scattered(random, self.subarrays.nearest(candidate.weights), breadth))


class PolarWeights(Parameterization):
    """The phases of the controls, their amplitudes, or both. The rest stays as in `fixed`."""

    subarrays: Subarrays
    fixed: Controls
    amplitudes: Bounds | None
    phases: bool = static()

    @property
    def starts(self) -> int:  # type: ignore[override]
        return 8 if self.phases else 1

    def limits(self) -> Float[np.ndarray, " n"]:
        parts = [np.full(self.fixed.size * self.phases, np.inf)]
        return np.concatenate(parts + ([self.amplitudes.stretch()] if self.amplitudes else []))

    def _of(self, controls: Controls) -> Float[np.ndarray, " n"]:
        parts = [np.angle(controls).ravel()] if self.phases else []
        if self.amplitudes is not None:
            sizes = np.abs(controls) / np.abs(controls).max(axis=0)
            parts.append(self.amplitudes.coordinates(sizes.ravel()))
        return np.concatenate(parts)

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return self._of(self.subarrays.nearest(candidate.weights))

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        xp, count, shape = namespace(self, coordinates), self.fixed.size, self.fixed.shape
        phases = coordinates[:count].reshape(shape) if self.phases else xp.angle(self.fixed)
        sizes = xp.abs(self.fixed)
        if self.amplitudes is not None:
            sizes = self.amplitudes.values(coordinates[-count:]).reshape(shape)
        return candidate._replace(weights=self.subarrays.weights(sizes * xp.exp(1j * phases)))

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        return self._of(_scattered(random, self.subarrays.nearest(candidate.weights), breadth))


class Settings(Parameterization):
    """Whole-number settings of phase shifters, of attenuators, or of both.

    A shifter has `phases` steps in a turn, and an attenuator `levels`, `step_db` apart; 0 is none.
    """

    starts: ClassVar[int] = 8
    subarrays: Subarrays
    fixed: Controls
    step_db: Scalar
    phases: int = static()
    levels: int = static()

    def _of(self, controls: Controls, offsets: tuple[float, float]) -> Float[np.ndarray, " n"]:
        parts = []
        if self.phases:
            parts.append(np.angle(controls) / (2 * np.pi) * self.phases + offsets[0])
        if self.levels:
            sizes = np.maximum(np.abs(controls) / np.abs(controls).max(axis=0), 1e-15)
            wanted = -20 * np.log10(sizes) / self.step_db + offsets[1]
            parts.append(np.minimum(wanted, self.levels - 1))
        return np.round(parts).ravel()

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return self._of(self.subarrays.nearest(candidate.weights), (0, 0))

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        xp, settings = namespace(self, coordinates), coordinates.reshape(-1, *self.fixed.shape)
        phases, sizes = xp.angle(self.fixed), xp.abs(self.fixed)
        if self.phases:
            phases = settings[0] * (2 * np.pi / self.phases)
        if self.levels:
            # A step past either end of the range turns back.
            last = max(self.levels - 1, 1e-30)
            sizes = 10 ** (-self.step_db / 20 * xp.abs((settings[-1] + last) % (2 * last) - last))
        return candidate._replace(weights=self.subarrays.weights(sizes * xp.exp(1j * phases)))

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        # An offset common to all controls changes nothing but how they round.
        return self._of(
            self.subarrays.nearest(candidate.weights), tuple(random.uniform(-0.5, 0.5, 2))
        )


class Steering(Pytree):
    """Keeps beams pointed while elements move. `waves` is k·û of each beam."""

    subarrays: Subarrays
    element: Int[Tensor, " ports"]
    waves: Float[Tensor, "beams 3"]

    @classmethod
    def of(cls, subarrays: Subarrays, problem: Problem, mainlobes: np.ndarray) -> "Steering":
        aims = [s or lobe for s, lobe in zip(problem.sources.steer, mainlobes, strict=True)]
        waves = WAVENUMBER_PER_HZ * problem.centre_frequency * unit_vectors(*np.transpose(aims))
        return cls(subarrays, problem.ports.elements, waves)

    def __call__(self, moved: Candidate, start: Candidate) -> Candidate:
        xp = namespace(self, moved, start)
        shifts = xp.asarray(moved.positions - start.positions)[self.element]
        if self.subarrays.controls < len(self.element):
            together = self.subarrays.control[:, None] == self.subarrays.control
            shifts = product(together, shifts) / together.sum(axis=1, keepdims=True)
        return moved._replace(weights=moved.weights * xp.exp(-1j * product(shifts, self.waves.T)))
