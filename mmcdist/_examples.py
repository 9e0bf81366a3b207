"""The example data."""

from pathlib import Path

import pandas as pd


def load_golub() -> tuple[pd.DataFrame, pd.Series]:
    """Load the leukemia data of Golub et al. (1999), as preprocessed in Bioconductor's multtest.

    Returns
    -------
    expression : pandas.DataFrame
        3,051 genes by 38 samples.
    leukemia : pandas.Series
        Each sample's type: "ALL" (27) or "AML" (11).
    """
    folder = Path(__file__).parent / "data"
    expression = pd.read_csv(
        folder / "golub_expression.csv.gz", index_col=0, float_precision="round_trip"
    )
    return expression, pd.read_csv(folder / "golub_samples.csv", index_col=0)["leukemia"]
