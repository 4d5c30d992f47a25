"""Data in which the effect of x seems to vary with w, and data in which it does."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from hard_cases import response_of

# The effect is constant in these.
SEEMING = (
    "curved",
    "control",
    "curved control",
    "interaction",
    "many controls",
    "no main effect",
    "spread",
    "weights",
    "slopes",
    "curves",
    "series",
)
REAL = ("line", "wave")
SCALES = {"gaussian": 1.0, "binomial": 1.5, "poisson": 0.5, "negbin": 0.7, "cox": 0.8}


@dataclass(frozen=True)
class Case:
    """`kind` is a fault, a real variation, or "nothing". `size` multiplies it."""

    kind: str
    rows: int = 500
    covariate: str = "normal"
    controls: int = 1
    family: str = "gaussian"
    size: float = 1.0
    per_subject: int = 10
    correlation: float = 0.6

    def __str__(self):
        changed = {
            name: value for name, value in vars(self).items() if value != getattr(PLAIN, name)
        }
        changed.pop("kind", None)
        words = [
            value if isinstance(value, str) else f"{name} {value}"
            for name, value in changed.items()
        ]
        return ", ".join([self.kind, *words])

    def draw(self, generator):
        """The formula, the table and the options."""
        rows, kind = self.rows, self.kind
        subject = np.arange(rows) // self.per_subject
        w, own, error = generator.standard_normal((3, rows))
        if kind == "series":
            w = np.linspace(-2, 2, rows)
            own, error = (_autoregressive(one, 0.7) for one in (own, error))
        rest = np.sqrt(1 - self.correlation**2)
        latent = self.correlation * w + rest * own
        if kind in ("slopes", "curves"):
            of_subject, level, slope, bend = generator.standard_normal((4, rows))[:, subject]
            w, latent = (of_subject, own) if kind == "slopes" else (w, of_subject)
        x, shown = _covariate(self.covariate, latent)
        noise = generator.standard_normal((self.controls, rows))
        z = self.correlation * latent + rest * noise
        if kind == "many controls":  # each has a small part in x
            x = shown = 0.5 * x + 0.8 * noise.sum(axis=0) / np.sqrt(self.controls)
            z = noise
        elif kind == "interaction":  # the effect of x varies with a control that goes with w
            z[0] = 0.6 * w + 0.8 * noise[0]
        extra = {
            "curved": lambda: 0.3 * x**2 if self.covariate == "normal" else 1.5 * np.log(x),
            "control": lambda: 0.4 * z[0] * w,
            "curved control": lambda: 0.3 * z[0] ** 2,
            "interaction": lambda: 0.4 * x * z[0],
            "many controls": lambda: 0.3 * w * z.sum(axis=0) / np.sqrt(self.controls),
            "slopes": lambda: level + 0.6 * slope * x,
            "curves": lambda: level + 0.5 * slope * w + 0.7 * bend * np.sin(2 * w),
            "line": lambda: 0.3 * x * w,
            "wave": lambda: 0.35 * x * np.sin(2 * w),
        }.get(kind, lambda: 0)()
        signal = 0.5 * x + 0.3 * z[0] + np.sin(w) + self.size * extra
        columns = {"x": shown, "w": w, "id": subject} | {f"z{at}": one for at, one in enumerate(z)}
        options = {}
        if kind == "weights":
            columns["wt"] = np.exp(generator.standard_normal(rows))
            options["weights"] = "wt"
        if self.family == "gaussian":
            error *= np.exp(0.5 * self.size * x) if kind == "spread" else 1
            left, outcome = "y", {"y": signal + error}
        else:
            predictor = (SCALES[self.family] * (signal - signal.mean())).clip(max=6)
            left, outcome = response_of(self.family, predictor, generator)
            options["family"] = self.family
        terms = [f"z{at}" for at in range(self.controls)]
        terms.append("vc(0 + x | w)" if kind == "no main effect" else "vc(x | w)")
        if kind in ("slopes", "curves") and self.family == "cox":
            options["groups"] = "id"
        elif kind in ("slopes", "curves"):
            terms.append("(1 | id)")
        return f"{left} ~ {' + '.join(terms)}", pd.DataFrame(columns | outcome), options


PLAIN = Case("nothing")


def _covariate(kind, latent):
    """Its numbers, and its column."""
    if kind == "factor":
        codes = np.searchsorted([-0.5, 0.5], latent)
        return 1.2 * (codes - 1.0), np.array(["a", "b", "c"])[codes]
    values = {"normal": latent, "skewed": np.exp(0.8 * latent), "binary": 2.0 * (latent > 0.3)}
    return values[kind], values[kind]


def _autoregressive(innovations, correlation):
    values = innovations.copy()
    for at in range(1, len(values)):
        values[at] = correlation * values[at - 1] + np.sqrt(1 - correlation**2) * innovations[at]
    return values
