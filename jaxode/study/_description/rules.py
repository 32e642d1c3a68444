"""How algorithms are compared: the `[statistics]` table of a study."""

import dataclasses
from typing import Any, ClassVar

from jaxode.study._description import toml
from jaxode.study._errors import StudyError

TESTS = ("rank-sum", "signed-rank", "t-test")
CORRECTIONS = ("holm", "none")


@dataclasses.dataclass
class ComparisonRules:
    KEYS: ClassVar[tuple[str, ...]] = ("test", "correction", "alpha")

    test: str = "rank-sum"
    correction: str = "holm"
    alpha: float = 0.05

    def __post_init__(self) -> None:
        self.test = toml.choice(self.test, "test", TESTS)
        self.correction = toml.choice(self.correction, "correction", CORRECTIONS)
        self.alpha = toml.number(self.alpha, "alpha")
        if not 0 < self.alpha <= 0.5:
            raise StudyError(f"alpha must be above 0 and at most 0.5, such as 0.05, not {self.alpha}.")

    def as_dict(self) -> dict[str, Any]:
        return {"test": self.test, "correction": self.correction, "alpha": self.alpha}

    def confidence(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    def sentence(self) -> str:
        test = "Welch's t-test" if self.test == "t-test" else f"Wilcoxon {self.test} test"
        correction = "Holm's correction over the functions" if self.correction == "holm" else "no correction"
        return f"{test}, two-sided, level {self.alpha:g}, {correction}"
