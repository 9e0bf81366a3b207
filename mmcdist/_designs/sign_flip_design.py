"""What the tests of a mean by sign flips share: with covariates, it is a model's intercept."""

from typing import Any, ClassVar

from mmcdist._data.annotations import Selection
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs import model_checks
from mmcdist._designs.matrix_design import MatrixTest, Statistic, StatisticChoice
from mmcdist._errors import InputError
from mmcdist._model.model_frame import ModelFrame


class SignFlipTest(MatrixTest):
    """A subclass gives the statistic that takes the mean's place where there are covariates."""

    _adjusted: ClassVar[Statistic]

    def _specify(
        self, data: Selection, options: dict[str, Any], statistic: StatisticChoice
    ) -> None:
        if (covariates := data.arrays.get("covariates")) is not None:
            names = data.covariate_columns
            if (fixed := (covariates == covariates[0]).all(axis=0) & covariates.any(axis=0)).any():
                raise InputError(
                    f"The covariate {names[fixed.argmax()]} is the same for all samples, so it "
                    "can't be told from the mean that is tested. Leave it out."
                )
            earlier = data.words.get("warnings", [])
            data.words["warnings"] = [*earlier, *model_checks.of_intercept(covariates.T, names)]
        super()._specify(data, options, statistic)

    @classmethod
    def _statistic(cls, spec: DesignSpec) -> Statistic:
        return cls._adjusted if spec.options["covariates"] else super()._statistic(spec)

    @classmethod
    def _comparisons(cls, spec: DesignSpec, most: int) -> list[tuple[ModelFrame, list[str]]]:
        if spec.function or not cls._statistic(spec).checks:
            return []
        return [(cls._adjusted.model(ModelFrame.of(spec), False).frame, [])]
