"""The level that a model's resamples have on normal noise, worked out from its design.

Resampling residuals is not exact: they are tied to each other, and the fit takes a part of each
resample away. Let the noise be y = x L, for standard normal x. In a resample, what the nuisance
leaves of it is x E, and the tested part is x U. The squared partial correlation is above c if

    x (U Uᵀ − c E Eᵀ) xᵀ > 0,

whose chance follows from that matrix's eigenvalues (Imhof, 1961). So the far tail that a maximum
meets needs no simulation. With many samples, |x E|² is nearly a multiple of a chi-squared (Box,
1954), which is quicker.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse, special

from mmcdist._arrays import Floats, Ints, pieces
from mmcdist._diagnostics import noise_model
from mmcdist._diagnostics.excerpt import Excerpt
from mmcdist._diagnostics.skew import EVEN_OUT
from mmcdist._model.strata import stratum_centred

_ALPHA = 0.05
_TOO_HIGH = 0.07
_TOO_HIGH_FOR_A_REMEDY = 0.062
_UNEVEN = 2.5  # the largest variance over the median one, from which spreads are named as the cause
_SMOOTH_FAMILY = 10  # independent rows, as many alike ones may amount to, or even to one
_LOG_F = (-2, 20)  # between which a critical value is looked for
_KEY = np.arange(31, 35, dtype=np.uint64)
_ROWS = 3000  # of a simulation, whose standard error is then about 0.006
_RESAMPLES = 199
_SMALL_MODEL = 2000  # samples × columns, up to which that takes under 0.1 s
_BATCH = 16  # resamples
_MOST_BATCHES = 16
_FEW_SAMPLES = 128  # up to which a resample's eigenvalues take about a millisecond
_FEWER = "Transform any covariate that has extreme values, and leave out those that matter least."
_NO_FEWER = " If none can go, no resampling holds its level."


def chance_above_zero(eigenvalues: Floats) -> Floats:
    """Give P(Σ λ x² > 0) for each row of (forms, n), by Lugannani and Rice's saddlepoint.

    At the t where K(t) = −½ Σ log(1 − 2 t λ) is least, it is Φ(−w) + φ(w) (1/v − 1/w), for
    w = √(−2 K) and v = t √(d²K/dt²).
    """
    largest = eigenvalues.max(axis=1, keepdims=True)
    is_possible = largest[:, 0] > 1e-10 * abs(eigenvalues).max()
    scaled = eigenvalues / np.where(largest > 0, largest, 1)
    low = np.zeros_like(largest)
    high = np.full_like(largest, 0.5)
    for _ in range(40):
        t = (low + high) / 2
        is_past = (scaled / (1 - 2 * t * scaled)).sum(axis=1, keepdims=True) > 0
        low = np.where(is_past, low, t)
        high = np.where(is_past, t, high)
    w = np.sqrt(abs(np.log1p(-2 * t * scaled).sum(axis=1)))
    v = t[:, 0] * np.sqrt(2 * np.square(scaled / (1 - 2 * t * scaled)).sum(axis=1))
    tail = special.ndtr(-w) + np.exp(-w * w / 2) / np.sqrt(2 * np.pi) * (1 / v - 1 / w)
    # The formula is 0 / 0 at the mean, which is far from any tail.
    return np.where(is_possible, np.where(w < 1e-3, 0.5, tail), 0)


@dataclass(frozen=True)
class NormalTrial:
    """`noise` is L, of the shape (independent parts, n)."""

    model: Excerpt
    noise: sparse.csr_array

    def is_above(self, level: float, family: int) -> bool:
        """Tell whether a test at 0.05 of the largest of so many rows has a level above this."""
        if family == 1 and self.model.basis.size <= _SMALL_MODEL:
            return self._simulated_level() > level
        unmoved = np.arange(self.noise.shape[1])[None]
        wanted = -np.expm1(np.log1p(-level) / family)

        def excess(log_f: float) -> float:
            return float(np.log(self._chances(unmoved, np.exp(log_f))[0] / wanted + 1e-300))

        if not excess(_LOG_F[0]) > 0 > excess(_LOG_F[1]):
            return False
        # The data pass this F with the chance `level`. If under 5% of resamples do, it is rejected.
        f = np.exp(optimize.brentq(excess, *_LOG_F, xtol=1e-3))
        resampling = self.model.frame.resampling(self.model.columns)
        passing = np.empty(0)
        for batch in range(_MOST_BATCHES):
            chances = self._chances(resampling.draw(_KEY, batch, _BATCH), f)
            passing = np.append(passing, 1 - (1 - chances) ** family)
            error = passing.std() / passing.size**0.5
            # A few resamples may pass nearly always, so a low mean takes more to be believed.
            if passing.mean() - 2 * error > _ALPHA or passing.mean() + 3 / passing.size < _ALPHA:
                break
        return bool(passing.mean() < _ALPHA)

    def _simulated_level(self) -> float:
        """A single row's resamples depend on its own values, which the formula leaves out."""
        model = self.model
        rng = np.random.default_rng(0)
        residuals = self._left(rng.normal(size=(_ROWS, self.noise.shape[0])) @ self.noise)
        residuals /= np.linalg.norm(residuals, axis=1, keepdims=True)
        resampling = model.frame.resampling(model.columns)
        basis = np.vstack([self._nuisance, model.tested])

        def correlations(orders: Ints) -> Floats:
            """Give each row's squared partial correlation, as (resamples, rows)."""
            squares = np.square(basis[:, orders] @ residuals.T)  # (columns, resamples, rows)
            nuisance, tested = np.split(squares, [len(self._nuisance)])
            return tested.sum(axis=0) / (1 - nuisance.sum(axis=0))

        observed = correlations(resampling.unmoved) * (1 - 1e-9)
        batches = pieces(resampling.draw(_KEY, 0, _RESAMPLES), _BATCH)
        exceedances = sum((correlations(orders) >= observed).sum(axis=0) for orders in batches)
        return float(np.mean(1 + exceedances <= _ALPHA * (1 + _RESAMPLES)))

    @cached_property
    def _nuisance(self) -> Floats:
        basis = self.model.basis[: len(self.model.frame.nuisance_columns)]
        return basis[basis.any(axis=1)]

    def _left(self, values: Floats) -> Floats:
        """Take the strata's means and the covariates off (rows, n)."""
        everyone = np.ones((1, values.shape[1]), bool)
        centred = stratum_centred(values, everyone, self.model.frame.stratum_ends)
        return centred - centred @ self._nuisance.T @ self._nuisance

    def _chances(self, orders: Ints, f: float) -> Floats:
        """Give each resample's chance of an F above `f`."""
        tested = self.model.tested
        (parts, n) = self.noise.shape
        degrees = n - self.model.frame.stratum_ends.size - len(self._nuisance) - len(tested)
        if parts > _FEW_SAMPLES:
            return np.array([self._rough_chance(order, f, degrees) for order in orders])
        c = len(tested) * f / (len(tested) * f + degrees)
        residuals = self._left(self.noise.toarray())
        forms = []
        for order in orders:
            left = self._left(residuals[:, order])
            part = left @ tested.T
            forms.append(part @ part.T - c * left @ left.T)
        return chance_above_zero(np.linalg.eigvalsh(forms))

    def _rough_chance(self, order: Ints, f: float, degrees: int) -> float:
        back = np.argsort(order)
        part = self.noise @ self._left(self.model.tested[:, back]).T
        gram = part.T @ part
        lost = np.square(self.noise @ self._left(self._nuisance[:, back]).T).sum()
        scale = np.trace(gram) / len(gram) / ((self._total - lost - np.trace(gram)) / degrees)
        return float(special.fdtrc(np.trace(gram) ** 2 / np.square(gram).sum(), degrees, f / scale))

    @cached_property
    def _total(self) -> float:
        """The expected sum of squares of what is resampled."""
        strata = self.model.frame.strata
        weights = np.bincount(strata)[strata] ** -0.5
        means = self.noise @ sparse.csr_array((weights, (np.arange(strata.size), strata)))
        explained = means.power(2).sum() + np.square(self.noise @ self._nuisance.T).sum()
        return float(self.noise.power(2).sum() - explained)


def of_residuals(excerpt: Excerpt) -> str | None:
    """Check any resamples of residuals, on normal noise with the data's spreads."""
    frame = excerpt.frame
    family = excerpt.family
    # Free shuffles hold their level row by row, and `spreads` has checked their spreads.
    is_free = frame.blocks is None and frame.stratum_ends.size == 1
    is_free &= not excerpt.is_remedy
    is_exact = frame.covariates is None and not excerpt.is_remedy
    if is_exact or not excerpt.tested.size or (is_free and family == 1):
        return None
    noise = noise_model.even(frame) if is_free else noise_model.fitted(excerpt)
    level = _TOO_HIGH_FOR_A_REMEDY if excerpt.is_remedy else _TOO_HIGH
    trial = NormalTrial(excerpt, noise)
    sizes = {family, min(family, _SMOOTH_FAMILY), family if is_free else 1}
    if not any(trial.is_above(level, size) for size in sizes):
        return None
    harm = "a family-wise error above alpha" if family > 1 else "too many small p-values"
    variances = noise.power(2).sum(axis=0)
    if variances.max() < _UNEVEN * np.median(variances):
        return (
            "The model has many columns for its samples, or a few samples weigh much in it. Its "
            f"residuals are then unlike its errors, and resampling them gives {harm}, even for "
            f"normal noise. {excerpt.remedy(_FEWER + _NO_FEWER)}"
        )
    what = "samples" if frame.blocks is None else "blocks"
    return (
        f"A few {what} carry this test, as they spread the most. Their residuals are smaller than "
        f"their errors, so resampling them gives {harm}. {excerpt.remedy(f'{_FEWER} {EVEN_OUT}')}"
    )
