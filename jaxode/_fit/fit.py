"""`fit`: from the user's arguments to a `FitResult`."""

import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxode._compile.numpy_tracing import UntraceableError
from jaxode._engine.state import EvaluationFields
from jaxode._fit import inputs, losses
from jaxode._fit.model import ShapeError, Traced
from jaxode._fit.result import FitResult
from jaxode._fit.rounds import FitSettings, Fitter
from jaxode._fit.statistics import FitStatus
from jaxode._problem.argument_types import Bounds, Point
from jaxode._problem.problem import Problem
from jaxode._problem.space import unflatten
from jaxode._util import checks
from jaxode._util.warn import warn

_CHECKS_IN_A_BLOCK = 8


def fit(
    model: Callable[[Any, Any], ArrayLike],
    x: Any,
    y: ArrayLike,
    bounds: Bounds,
    sigma: ArrayLike | None = None,
    *,
    absolute_sigma: bool = False,
    guess: Point | None = None,
    loss: str = "linear",
    f_scale: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    host: bool = False,
    dtype: DTypeLike | None = None,
    batching: str = "auto",
    progress: bool | None = None,
) -> FitResult:
    """Fit a model to one curve or to thousands, with no starting guess, and give the parameters' errors.

    Each curve gets restarts of differential evolution, each refined by Levenberg-Marquardt steps, until
    several agree on its lowest minimum. A curve whose fit looks wrong gets more, up to 64.

    >>> x = np.linspace(0, 4, 30)
    >>> y = 3 * np.exp(-0.7 * x) + 0.01 * np.sin(40 * x)
    >>> fit = jaxode.fit(lambda p, x: p["a"] * np.exp(-p["k"] * x), x, y, {"a": (0, 10), "k": (0, 5)})
    >>> print(f"{fit.params['k']:.2f} ± {fit.stderr['k']:.3f}", fit.success)
    0.70 ± 0.001 True

    Args:
        model: `model(params, x)` gives one curve's values, in NumPy or jax.numpy. `params` has the structure
            of the bounds. NaN or infinity marks parameters at which the model does not hold.
        x: An array with any number of columns, a DataFrame, or a tuple or dict of arrays. In a batch, an
            array with a leading axis as long as y's gives each curve its own row.
        y: One curve, or a batch with a curve along the leading axis. NaN is a missing point. A curve of a
            batch may have several axes itself, so one image is fitted as `image[None]`.
        bounds: As for `minimize`: pairs, or a dict of pairs or `Log`. Equal ends fix a parameter. To differ
            by curve, an end is an array with a row for each curve; or `bounds` is a (curves, parameters, 2)
            array, or a list of each curve's bounds. Where an end could also be that of an array of
            parameters, it is read so if the model accepts that.
        sigma: The standard deviations of y: a number, or one for each point, each curve, or both. A square
            matrix is the covariance of the points. A fit far worse than `sigma` allows is flagged.
        absolute_sigma: As in `scipy.optimize.curve_fit`. If false, `sigma` gives only relative weights, and
            the covariance is scaled by the reduced chi-square.
        guess: A further start, in the structure of the bounds, for all curves or with a row for each. The
            global search still runs. Among minima that fit equally well, the guess's is returned.
        loss: "linear" for least squares; "soft_l1", "huber" or "cauchy" against outliers, as in
            `scipy.optimize.least_squares`; or "poisson" for the likelihood of counts. A robust fit takes its
            errors from the residuals, by Huber's formula, whatever `absolute_sigma` says.
        f_scale: The residual, over sigma, at which a robust loss turns. By default it is 1.3 to 2.4 times
            the noise, which is 1 with `absolute_sigma` and otherwise comes from the median residual.
        effort: A factor on the length of each search. Raise it if restarts disagree.
        seed: Equal seeds give equal results.
        host: Call the model as plain Python. That is done anyway, with a warning, if it cannot be compiled.
        dtype: "float64", the default wherever the device has it, or "float32".
        batching: "vmap" takes many curves through each step together, as is done anyway on an accelerator.
        progress: Whether to show a bar. By default it appears in a terminal or notebook after two seconds.

    Raises:
        ValueError: Shapes do not match, or no curve can be fitted. Where only some cannot, they have the
            status `FitStatus.FAILED`.
    """
    began = time.monotonic()
    if not callable(model):
        raise TypeError(f"model must be a function, model(params, x); got {type(model).__name__}.")
    loss = checks.one_of("loss", loss, losses.LOSSES)
    if loss == "poisson" and sigma is not None:
        raise ValueError('With loss="poisson" the errors follow from the counts: leave sigma out.')
    if f_scale is not None:
        f_scale = checks.number("f_scale", f_scale, 0, 1e150, open_below=True)
        if loss not in losses.ROBUST:
            raise ValueError(f"f_scale needs a robust loss: choose from {', '.join(losses.ROBUST)}.")
    is_absolute = bool(absolute_sigma) or loss == "poisson"
    settings = FitSettings(
        loss,
        f_scale,
        is_absolute,
        effort=checks.number("effort", effort, 0, 1000, open_below=True),
        seed=checks.whole_number("seed", seed, 0, 2**64 - 1),
        wants_vmap=checks.one_of("batching", batching, ("auto", "vmap")) == "vmap",
    )
    data = inputs.read_data(x, y, sigma)
    unit_box = Problem(None, [(0, 1)], dtype=dtype, told=EvaluationFields())
    if data.whitener is not None and loss != "linear":
        raise ValueError("A robust loss weighs single points, so sigma cannot be a covariance matrix.")

    def attempt(host: bool) -> FitResult:
        traced = _trace(model, x, data, bounds, unit_box.dtype, host)
        parameters = traced.parameters
        free = np.sum(parameters.low < parameters.high, axis=1)
        spare = not is_absolute or loss in losses.ROBUST
        usable = inputs.usable_curves(data, free, counts=loss == "poisson", needs_spare_point=spare)
        guesses = None if guess is None else parameters.guesses(guess, data.is_batch)
        if traced.refusal:
            _warn_of_the_host(traced.refusal)
        fitter = Fitter(traced, unit_box, settings)
        return _result(fitter, _fit_all(fitter, np.flatnonzero(usable), guesses, progress), began)

    with unit_box.context(), np.errstate(all="ignore"):
        try:
            return attempt(host)
        except UntraceableError as error:
            _warn_of_the_host(error.reason)
            return attempt(True)


def _warn_of_the_host(reason: str) -> None:
    warn(
        f"The model cannot be compiled: {reason.rstrip('.')}. It runs as plain Python, which is much slower. "
        "Write it with array operations such as np.where, or pass host=True to accept this."
    )


def _trace(
    model: Callable[..., Any], x: Any, data: inputs.Data, bounds: Any, dtype: np.dtype, host: bool
) -> Traced:
    """The model under the first reading of the bounds and of x that it accepts."""
    for parameters in inputs.readings_of_bounds(bounds, data, dtype):
        if not parameters.free.size:
            raise ValueError("Every parameter has equal bounds, so there is nothing to fit.")
        errors = []
        for reading in inputs.readings_of_x(x, data):
            try:
                return Traced(model, *reading, data, parameters, dtype, host)
            except ShapeError as error:
                errors.append(error)
    raise errors[0]


def _fit_all(
    fitter: Fitter, rows: np.ndarray, guesses: np.ndarray | None, progress: bool | None
) -> dict[str, np.ndarray]:
    """The result's arrays, with a row for each curve and the parameters in their flat order."""
    from tqdm import tqdm

    traced, free = fitter.traced, fitter.free
    count, dim = traced.parameters.low.shape
    arrays = {
        "values": np.full((count, dim), np.nan),
        "covariance": np.full((count, dim, dim), np.nan),
        "at_bound": np.zeros((count, dim), bool),
        "unidentified": np.zeros((count, dim), bool),
        "fitted": np.full(traced.data.y.shape, np.nan),
        "chi2": np.full(count, np.nan),
        "status": np.full(count, int(FitStatus.FAILED)),
        "restarts": np.zeros(count, int),
    }
    is_watched = "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
    shows = is_watched and count > 1 if progress is None else progress
    with tqdm(
        total=len(rows), unit="curve", disable=not shows, delay=0 if progress else 2, leave=bool(progress)
    ) as bar:
        for first in range(0, len(rows), fitter.block):
            block = rows[first : first + fitter.block]
            fits = fitter.fit(block, None if guesses is None else guesses[block])
            bar.update(len(block))
            arrays["restarts"][block] = fits.restarts
            has_fit = fits.status != FitStatus.FAILED
            fits, block = jax.tree.map(lambda array, kept=has_fit: array[kept], fits), block[has_fit]
            for row, params in zip(block[:_CHECKS_IN_A_BLOCK], fits.best.params, strict=False):
                traced.check(params, row)
            arrays["values"][block], arrays["fitted"][block] = fits.best.params, fits.fitted
            arrays["chi2"][block], arrays["status"][block] = fits.statistics.chi2, fits.status
            arrays["covariance"][block] = 0
            arrays["covariance"][np.ix_(block, free, free)] = fits.statistics.covariance
            arrays["at_bound"][np.ix_(block, free)] = fits.statistics.at_bound
            arrays["unidentified"][np.ix_(block, free)] = fits.statistics.unidentified
    if np.all(arrays["status"] == FitStatus.FAILED):
        raise ValueError(
            "The model gave NaN or infinity at every point that was tried"
            + (", or a negative count" if fitter.method.loss == "poisson" else "")
            + ". Look for NaN in x, and call the model yourself with parameters inside the bounds."
        )
    return arrays


def _result(fitter: Fitter, arrays: dict[str, np.ndarray], began: float) -> FitResult:
    traced, data, parameters = fitter.traced, fitter.traced.data, fitter.traced.parameters
    order, names, rows = parameters.order, parameters.names(), slice(None) if data.is_batch else 0

    def in_structure(array: np.ndarray) -> Any:
        return unflatten(parameters.space.layout, array[rows])

    def like_y(array: np.ndarray) -> np.ndarray:
        return array.reshape(-1, *data.shape)[rows]

    return FitResult(
        params=in_structure(arrays["values"]),
        stderr=in_structure(np.sqrt(np.einsum("cii->ci", arrays["covariance"]))),
        names=[names[place] for place in order],
        values=arrays["values"][:, order][rows],
        covariance=arrays["covariance"][:, order][:, :, order][rows],
        at_bound=arrays["at_bound"][:, order][rows],
        unidentified=arrays["unidentified"][:, order][rows],
        chi2=arrays["chi2"][rows],
        dof=(np.sum(~np.isnan(data.y), axis=1) - np.sum(parameters.low < parameters.high, axis=1))[rows],
        status=arrays["status"] if data.is_batch else FitStatus(int(arrays["status"][0])),
        restarts=arrays["restarts"][rows],
        x=traced.column,
        y=like_y(data.y),
        sigma=None if data.sigma is None else like_y(data.sigma),
        fitted=like_y(arrays["fitted"]),
        fixed=(parameters.low == parameters.high)[:, order][rows],
        loss=fitter.method.loss,
        absolute_sigma=fitter.settings.is_absolute,
        device=fitter.devices[0].device_kind,
        dtype=traced.dtype.name,
        seconds=time.monotonic() - began,
        model=traced.function,
    )
