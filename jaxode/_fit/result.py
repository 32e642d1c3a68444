"""What `fit` returns: its numbers, its report, its table and its file."""

import dataclasses
import itertools
import math
import operator
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxode._compile.context import enable_x64
from jaxode._fit.inputs import as_x
from jaxode._fit.statistics import FitStatus
from jaxode._storage.result import decode, encode
from jaxode._util import npz

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FORMAT_VERSION = 1
# The fields that a file holds, under these names. One that a later version adds needs a default.
_BY_CURVE = (
    "params stderr values covariance fixed at_bound unidentified chi2 dof status restarts y sigma fitted"
)
_STORED = f"{_BY_CURVE} names x loss absolute_sigma device dtype seconds"

_FLAGS = {
    FitStatus.AT_BOUND: ("on a bound", "widen the bounds, or fix the parameter"),
    FitStatus.UNIDENTIFIED: ("not determined by the data", "fix a parameter, or simplify the model"),
    FitStatus.RESTARTS_DISAGREE: ("restarts disagree", "narrow the bounds, or raise effort"),
    FitStatus.POOR_FIT: ("poor fit", "the residuals far exceed the noise; check the model, bounds and sigma"),
    FitStatus.NOT_CONVERGED: ("not converged", "go on with guess=fit.params, or simplify the model"),
    FitStatus.FAILED: ("failed", "the data are unusable, or the model was nowhere finite"),
}
_MOST_CORRELATIONS, _LEAST_CORRELATION, _MOST_CURVES_NAMED = 10, 0.1, 5


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult:
    """The outcome of `fit`. Printing it gives a report. In a batch, `fit[k]` is the result of curve k alone.

    In a batch, all that differs by curve has a leading axis.

    Attributes:
        params: The best parameters, in the structure of the bounds.
        stderr: Their standard errors, likewise. A fixed parameter has 0, and one that can move without
            changing the fit has infinity.
        names: The parameters as the bounds list them. `values`, `covariance`, `correlation`, `fixed`,
            `at_bound` and `unidentified` are arrays in this order.
        chi2: The sum of the squared residuals over sigma; for counts, the Poisson deviance.
        dof: The points less the free parameters.
        status: The flags of `FitStatus` that hold; 0 if none does.
        restarts: How many searches the curve took.
        x: The points' positions, if x was a single column; otherwise None.
        fitted: The model's values at `params`, in the shape of `y`.
        seconds: Wall time, with any compiling.
        model: The user's function. It is not saved.
    """

    params: Any
    stderr: Any
    names: list[str]
    values: np.ndarray
    covariance: np.ndarray
    fixed: np.ndarray
    at_bound: np.ndarray
    unidentified: np.ndarray
    chi2: Any
    dof: Any
    status: Any
    restarts: Any
    x: np.ndarray | None
    y: np.ndarray
    sigma: np.ndarray | None
    fitted: np.ndarray
    loss: str
    absolute_sigma: bool
    device: str
    dtype: str
    seconds: float
    model: Callable[..., Any] | None = None

    @property
    def _is_batch(self) -> bool:
        return self.values.ndim == 2

    @property
    def _errors(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))

    @property
    def residuals(self) -> np.ndarray:
        """`y - fitted`, not divided by sigma. It is NaN at a missing point."""
        return self.y - self.fitted

    @property
    def reduced_chi2(self) -> Any:
        """`chi2 / dof`, which is near 1 if the model and sigma are right."""
        return self.chi2 / np.where(self.dof > 0, self.dof, np.nan)

    @property
    def correlation(self) -> np.ndarray:
        """The correlations of the parameters. Those of a fixed one are NaN."""
        with np.errstate(all="ignore"):
            return self.covariance / self._errors[..., None] / self._errors[..., None, :]

    @property
    def success(self) -> Any:
        """Whether no flag holds."""
        return self.status == FitStatus.OK

    def __getitem__(self, curve: int) -> "FitResult":
        if not self._is_batch:
            raise TypeError("This is the fit of a single curve. Its parameters are in .params.")
        row = operator.itemgetter(operator.index(curve))
        fields = {name: jax.tree.map(row, getattr(self, name)) for name in _BY_CURVE.split()}
        fields["status"] = FitStatus(int(fields["status"]))
        if self.x is not None and self.x.ndim == 2:
            fields["x"] = row(self.x)
        return dataclasses.replace(self, **fields)

    def predict(self, x: Any) -> np.ndarray:
        """The model's values at another x, with a row for each curve of a batch."""
        if self.model is None:
            raise ValueError("A file holds no model: pass it as FitResult.load(path, model).")
        x = as_x(x)
        rows = range(len(self.values)) if self._is_batch else [...]
        with enable_x64(self.dtype == "float64"):
            values = [
                self.model(jax.tree.map(lambda a, k=k: np.array(a[k])[()], self.params), x) for k in rows
            ]
            return np.array(values if self._is_batch else values[0])

    def report(self) -> str:
        """The text that printing shows: the parameters, the goodness of fit, and what each flag means."""
        lines = self._batch_lines() if self._is_batch else self._curve_lines()
        errors = "from the residuals, by Huber's formula"
        if self.loss in ("linear", "poisson"):
            errors = "absolute" if self.absolute_sigma else "scaled by the reduced chi-square"
        loss = "least squares" if self.loss == "linear" else f"{self.loss} loss"
        run = f"{loss.capitalize()}, {self.dtype} on {self.device}, {self.seconds:.2f} s."
        return "\n".join([*lines, "", f"{run} The errors are {errors}."])

    __repr__ = report

    def _advice(self, flag: FitStatus) -> str:
        marks = {FitStatus.AT_BOUND: self.at_bound, FitStatus.UNIDENTIFIED: self.unidentified}.get(flag)
        names = (
            "" if marks is None else ", ".join(itertools.compress(self.names, np.atleast_2d(marks).sum(0)))
        )
        return f"{_FLAGS[flag][0]}{f' ({names})' if names else ''}: {_FLAGS[flag][1]}"

    def _curve_lines(self) -> list[str]:
        points, free = np.sum(~np.isnan(self.y)), np.sum(~self.fixed)
        lines = [f"Fit of {free} parameter{'s' * int(free != 1)} to {points:,} points: {_words(self.status)}"]
        lines += [f"  ! {self._advice(flag)}" for flag in _FLAGS if self.status & flag]
        rows = [("parameter", "value", "stderr", "")]
        for name, value, error, fixed in zip(self.names, self.values, self._errors, self.fixed, strict=True):
            share = f"({error / abs(value):.2%})" if value and error < 100 * abs(value) else ""
            rows.append(
                (name, _to_its_error(value, error), *(("fixed", "") if fixed else (f"± {error:#.3g}", share)))
            )
        chi2 = "deviance" if self.loss == "poisson" else "chi-square"
        goodness = (
            f"  {chi2} {self.chi2:.6g}, reduced {self.reduced_chi2:.4g}, {self.dof:,} degrees of freedom"
        )
        lines += ["", *_aligned(rows), "", goodness]
        correlation = self.correlation
        pairs = itertools.combinations(range(len(self.names)), 2)
        strong = sorted(
            (p for p in pairs if abs(correlation[p]) >= _LEAST_CORRELATION),
            key=lambda p: -abs(correlation[p]),
        )
        table = [(f"{self.names[i]}, {self.names[j]}", f"{correlation[i, j]:+.4f}") for i, j in strong]
        return lines + (
            ["", *_aligned([("strongest correlations", ""), *table[:_MOST_CORRELATIONS]])] if table else []
        )

    def _batch_lines(self) -> list[str]:
        count, good = len(self.values), int(self.success.sum())
        lines = [f"Fits of {count:,} curve{'s' * (count != 1)}: {good:,} ok, {count - good:,} flagged"]
        for flag in _FLAGS:
            if (curves := np.flatnonzero(self.status & flag)).size:
                named = ", ".join(map(str, curves[:_MOST_CURVES_NAMED])) + ", ..." * (
                    len(curves) > _MOST_CURVES_NAMED
                )
                lines.append(
                    f"  ! {len(curves):,} {self._advice(flag)} [curve{'s' * (len(curves) > 1)} {named}]"
                )
        has_fit = self.status != FitStatus.FAILED
        rows: list[tuple[str, ...]] = [("parameter", "lowest", "median", "highest", "median stderr")]
        for name, values, errors in zip(
            self.names, self.values[has_fit].T, self._errors[has_fit].T, strict=True
        ):
            rows.append(
                (name, *(f"{v:.5g}" for v in np.quantile(values, [0, 0.5, 1])), f"{np.median(errors):.3g}")
            )
        goodness = np.quantile(self.reduced_chi2[has_fit], [0, 0.5, 1])
        name = "reduced deviance" if self.loss == "poisson" else "reduced chi-square"
        return [*lines, "", *_aligned([*rows, (name, *(f"{value:.4g}" for value in goodness), "")])]

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each curve: each parameter, its `<name>_stderr`, the goodness of fit, and the flags.

        A parameter that has the name of another column is called `param_<name>`.
        """
        import pandas as pd

        rest = {
            name: np.atleast_1d(getattr(self, name)) for name in ("chi2", "reduced_chi2", "dof", "success")
        }
        rest["status"] = np.array([_words(status) for status in np.atleast_1d(self.status)])
        columns: dict[str, np.ndarray] = {}
        for name, *pair in zip(
            self.names, np.atleast_2d(self.values).T, np.atleast_2d(self._errors).T, strict=True
        ):
            while {name, f"{name}_stderr"} & {*rest, *columns}:
                name = f"param_{name}"
            columns[name], columns[f"{name}_stderr"] = pair
        return pd.DataFrame(columns | rest).rename_axis("curve")

    def plot(self, curve: int | None = None) -> "Figure":
        """Draw the data and the fit above the residuals, and return the figure.

        Of a batch it draws that curve; by default the first that is flagged and has a fit, or else the first.
        """
        from jaxode._fit.plot import plot_fit

        if not self._is_batch and curve is None:
            return plot_fit(self, _words(self.status))
        if curve is None:
            curve = int(np.argmax((self.status != FitStatus.FAILED) * (1 + ~self.success)))
        return plot_fit(self[curve], f"curve {curve}: {_words(self[curve].status)}")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with its data, to one .npz file without pickle."""
        arrays: dict[str, np.ndarray] = {}
        content = {}
        for name in _STORED.split():
            value = jax.tree.map(
                lambda v: np.asarray(v) if isinstance(v, np.generic) else v, getattr(self, name)
            )
            content[name] = encode(value, name, arrays)
        # The entries are numbered, since a parameter's name may be no name for a file.
        numbered = {str(index): array for index, array in enumerate(arrays.values())}
        npz.write(path, "fit", _FORMAT_VERSION, {"content": content, "arrays": list(arrays)}, numbered)

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: Callable[..., Any] | None = None) -> "FitResult":
        """Read a saved fit. Given its `model` again, it can `predict`, and plots a smooth line."""
        header, numbered = npz.read(path, "fit", _FORMAT_VERSION)
        with npz.reading(path, "fit"):
            arrays = {name: numbered[str(index)][()] for index, name in enumerate(header["arrays"])}
            fields = {name: decode(value, arrays) for name, value in header["content"].items()}
            if fields["values"].ndim == 1:
                fields["status"] = FitStatus(int(fields["status"]))
            return cls(**fields, model=model)


def _words(status: int) -> str:
    return ", ".join(words for flag, (words, _) in _FLAGS.items() if int(status) & flag) or "ok"


def _to_its_error(value: float, error: float) -> str:
    """The value down to the third digit of its error."""
    if not (value and 0 < error < math.inf):
        return f"{value:.7g}"
    digits = 3 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return f"{value:#.{min(max(digits, 3), 12)}g}".rstrip(".")


def _aligned(rows: list[Any]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in rows
    ]
