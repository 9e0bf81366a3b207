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

    See Also
    --------
    TwoSample : The test for it.

    References
    ----------
    Golub, T. R. et al. (1999). Molecular classification of cancer. Science 286, 531–537.

    Examples
    --------
    >>> import mmcdist
    >>> expression, leukemia = mmcdist.load_golub()
    >>> expression.shape, sorted(set(leukemia))
    ((3051, 38), ['ALL', 'AML'])
    """
    folder = Path(__file__).parent / "data"
    expression = pd.read_csv(
        folder / "golub_expression.csv.gz", index_col=0, float_precision="round_trip"
    )
    return expression, pd.read_csv(folder / "golub_samples.csv", index_col=0)["leukemia"]
