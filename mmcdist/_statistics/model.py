"""What every built-in statistic of a matrix offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.row_survey import RowSurvey
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._statistics.prepared import PreparedStatistic


@dataclass(frozen=True)
class Model(ABC):
    """A statistic and its resamples, on a frame's values or on their `ranks`."""

    frame: ModelFrame
    ranks: bool = False

    @abstractmethod
    def by_row(self) -> RowSurvey[PreparedStatistic]:
        """Test each row by itself. Labels move among the samples that it has."""

    @abstractmethod
    def as_map(self) -> StatisticMap:
        """Give all rows' t or F in one resample, for a maximum. Labels move among all samples."""
