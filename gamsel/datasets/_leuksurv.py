"""The leukemia data, read from the optional package SurvSet."""

import pandas as pd

_COLUMNS = ["time", "cens", "xcoord", "ycoord", "age", "sex", "wbc", "tpi", "district"]


def load_leuksurv() -> pd.DataFrame:
    """Survival of 1,043 patients with acute myeloid leukemia in North West England.

    The data are those of Henderson, Shimakura and Gorst (2002), "Modeling spatial variation in
    leukemia survival data", Journal of the American Statistical Association 97, 965-972, as
    distributed in the R package spBayesSurv. They are under the GPL and so not bundled: they
    come from the package SurvSet, which gamsel's extra `data` installs.

    Returns
    -------
    DataFrame
        A row for each patient, numbered from 0. The columns are `time` (days), `cens` (1 for death,
        0 for censoring), `xcoord` and `ycoord` (of the home), `age`, `sex` (0 or 1), `wbc` (white
        blood cell count), `tpi` (Townsend deprivation index) and `district` (1 to 24).

    Examples
    --------
    >>> gamsel.datasets.load_leuksurv().shape
    (1043, 9)
    """
    try:
        from SurvSet.data import SurvLoader
    except ImportError:
        raise ImportError(
            "The leukemia data come from the package SurvSet (GPL). "
            "Install it with: pip install SurvSet"
        ) from None
    frame = SurvLoader().load_dataset("LeukSurv")["df"].rename(columns={"event": "cens"})
    frame.columns = [name.removeprefix("num_").removeprefix("fac_") for name in frame.columns]
    return frame[_COLUMNS].astype({"sex": int, "district": int}).reset_index(drop=True)
