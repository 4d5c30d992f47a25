"""Lay a model's terms out as the engine's blocks, and name both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from vcm.design.encoding import Encoding
from vcm.design.labels import INTERCEPT, made_unique, reserved_labels, term_label
from vcm.design.recipe import TermSpec
from vcm.engine.model.regression import Block
from vcm.engine.numerics.arrays import slices_of
from vcm.formula.terms import Term


@dataclass(frozen=True, eq=False)
class Entry:
    """A coded term along an axis (None: constant). The intercept has no factors and no encoding."""

    axis: int | None
    term: Term = ()
    encoding: Encoding | None = None

    @property
    def width(self) -> int:
        return 1 if self.encoding is None else self.encoding.width


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The blocks, with the fields of `Spec` and `Recipe` that describe them."""

    blocks: tuple[Block, ...]
    names: tuple[str, ...]
    terms: tuple[TermSpec, ...]
    encodings: tuple[Encoding, ...]
    covariates: tuple[tuple[int, int], ...]


def arrange(
    entries: Sequence[Entry], exposure_of: Callable[[int | None], str | None]
) -> Arrangement:
    reserved = reserved_labels([entry.term for entry in entries if entry.term])
    labels = [term_label(entry.term, reserved) if entry.term else INTERCEPT for entry in entries]
    blocks, names = [], []
    covariates: list[tuple[int, int]] = []
    encodings: list[Encoding] = []
    numbers: dict[object, int] = {}
    for entry, label in zip(entries, labels, strict=True):
        if entry.encoding is None:
            blocks.append(Block(None, entry.axis))
            names.append(label)
            continue
        # One covariate serves both x and vc(x | w), so that the engine sees their overlap.
        for column, identity in enumerate(entry.encoding.identities):
            if identity not in numbers:
                numbers[identity] = len(covariates)
                covariates.append((len(encodings), column))
            blocks.append(Block(numbers[identity], entry.axis))
        names += [label if label == f"`{name}`" else name for name in entry.encoding.names]
        encodings.append(entry.encoding)
    labels = made_unique(labels, [exposure_of(entry.axis) for entry in entries])
    owned = [tuple(range(at.start, at.stop)) for at in slices_of(entry.width for entry in entries)]
    return Arrangement(
        tuple(blocks),
        tuple(made_unique(names, [exposure_of(block.axis) for block in blocks])),
        tuple(map(TermSpec, labels, owned)),
        tuple(encodings),
        tuple(covariates),
    )
