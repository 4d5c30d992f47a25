"""An expression inside a term, and the objects that it borrows from the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

# Raise this when a release corrects what an expression means, and keep the earlier meaning for
# the expressions that carry an earlier number.
RULES = 1


@dataclass(frozen=True, eq=False)
class Expression:
    """An expression, and what each of its names meant when the model was fitted.

    Attributes
    ----------
    columns, labelled : tuple of str
        The columns it reads, and those among them that it takes as labels.
    constants : dict
        Plain values from the user's context, kept by value.
    borrowed : tuple of str
        Functions and other objects from the user's context, which are never saved.
    rules : int
        The version of the rules that give it its meaning. A saved model keeps its own.
    """

    code: str
    columns: tuple[str, ...]
    labelled: tuple[str, ...] = ()
    constants: dict[str, Any] = field(default_factory=dict)
    borrowed: tuple[str, ...] = ()
    rules: int = RULES


@dataclass(frozen=True, eq=False)
class Environment:
    """The borrowed objects at hand. Code from a file is not `trusted` beyond the allow-list."""

    objects: dict[str, Any] = field(default_factory=dict)
    trusted: bool = False

    def supplied(self, names: Sequence[str], context: Mapping[str, Any]) -> "Environment":
        """This environment, with whichever of `names` the context holds."""
        # A file may not choose what to reach inside the user's objects: it needs the whole name.
        objects = {name: context[name] for name in names if name in context}
        return Environment(self.objects | objects, self.trusted)
