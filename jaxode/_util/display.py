"""What `Result.plot` and a study's report share, so that they agree."""

import numpy as np

# The built-in algorithms whose papers do not write their name in capitals alone.
_SPELLINGS = {
    "auto": "Auto",
    "jde": "jDE",
    "jso": "jSO",
    "lshade": "L-SHADE",
    "lshade-cnepsin": "LSHADE-cnEpSin",
    "lsrtde": "L-SRTDE",
    "micro-de": "micro-DE",
    "rdex": "RDEx",
    "sade": "SaDE",
}


def paper_spelling(name: str) -> str:
    """How papers write the name of a built-in algorithm."""
    return _SPELLINGS.get(name, name.upper())


def quartiles(values: np.ndarray) -> np.ndarray:
    """The three quartiles over the first axis, as `np.quantile` gives them, but also beside infinities."""
    ordered = np.sort(values, axis=0)
    places = np.array([0.25, 0.5, 0.75]) * (len(ordered) - 1)
    low, high = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    share = (places % 1).reshape(3, *[1] * (ordered.ndim - 1))
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, (1 - share) * low + share * high)
