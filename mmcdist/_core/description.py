"""What a test says about itself and its hypotheses, apart from any sampling."""

from dataclasses import dataclass, field

import numpy as np

from mmcdist._arrays import Array, Floats, Mask


@dataclass(frozen=True)
class Description:
    """Labels, observed statistics and words for reports. The arrays are optional."""

    m: int
    title: str  # completes "Each hypothesis was tested with …"
    labels: Array | None = None
    statistic: Floats | None = None
    effect: Floats | None = None
    effect_name: str = ""
    skip_code: Array | None = None  # 0, or 1 + an index into skip_reasons
    skip_reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_shortcuts: bool = False

    @property
    def skipped(self) -> Mask:
        """Which hypotheses can't be tested."""
        return np.zeros(self.m, bool) if self.skip_code is None else self.skip_code > 0
