"""Parse ``vc()``, and mgcv's ``s()`` and ``te()``, which are other ways to write it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from vcm.errors import listing, suggestion
from vcm.formula.lexer import Node, Nodes, canonical, error_at, is_call, spelling, split
from vcm.formula.mgcv_advice import FOR_BASES, FOR_OPTIONS
from vcm.formula.random_terms import RandomEffects, grouping_name, is_random, read_random
from vcm.formula.sums import Summand, summands

OPTIONS = ("df", "degree", "knots", "breaks", "period", "fx", "distance")
_SMOOTH_OPTIONS = ("by", "k", "bs", "period", "fx")
# mgcv's bases for a curve that is not cyclic. They differ little, so vcm uses its own for them all.
_OPEN_BASES = ("tp", "ts", "cr", "cs", "ps", "bs")
_CYCLIC_BASES = ("cc", "cp")
_BASES = (*_OPEN_BASES, *_CYCLIC_BASES, "re", "fs")
# mgcv's bases for a map. On the sphere ("sos"), mgcv takes the latitude first.
_MAP_BASES = ("tp", "ts", "ds", "gp", "sos")
USAGE = "as in y ~ vc(a + b | w)"


@dataclass(frozen=True)
class VaryingTerm:
    """One ``vc(terms | exposures, options)``, with the options' values still as text.

    `is_smooth` says that the term was written as mgcv's ``s()`` or ``te()``.
    """

    summands: list[Summand]
    exposures: list[Nodes]
    options: dict[str, str]
    is_smooth: bool = False


@dataclass(frozen=True)
class SubjectCurves:
    """A term that gives each subject a random curve, such as ``(vc(x | t) | id)``.

    `code` is the text of the term, and `groupings` holds the columns that identify the subjects.

    In mgcv's ``s(a, b, bs="fs")`` either argument may be the subjects. Both are then kept in
    `either_way`, and `groupings` is empty until the data show which it is.
    """

    code: str
    curves: VaryingTerm
    groupings: list[tuple[str, ...]]
    either_way: tuple[Nodes, ...] = ()


def is_subject_curves(nodes: Nodes) -> bool:
    inside = split(nodes[0].children, "|")[0]
    return is_random(nodes) and (is_call(inside, "vc") or is_call(inside, "s"))


def read_subject_curves(text: str, nodes: Nodes) -> SubjectCurves:
    effects = read_random(text, nodes)
    name, bracket = nodes[:2]
    if not bracket.children:
        raise error_at(text, name.start, f"{name.text}() is empty.")
    read = read_varying if is_call(nodes[:2], "vc") else read_smooth
    curves = read(text, bracket.children)
    if not isinstance(curves, VaryingTerm):
        raise error_at(
            text,
            name.start,
            'The subjects follow the |, so leave out bs="fs" or bs="re", as in (s(t) | id).',
        )
    if len(curves.exposures) > 1:
        raise error_at(
            text,
            name.start,
            "Subjects can have curves of their own, but no surfaces. Give this term one exposure.",
        )
    return SubjectCurves(effects.code, curves, effects.groupings)


def read_varying(text: str, nodes: Nodes) -> VaryingTerm:
    bars = [node for node in nodes if node.is_operator("|")]
    if not bars:
        raise error_at(text, nodes[-1].end, f"vc() needs a | before its exposure, {USAGE}.")
    if len(bars) > 1:
        raise error_at(text, bars[1].start, "vc() takes one |. Give each exposure its own vc().")
    terms, rest = split(nodes, "|")
    exposure, *settings = split(rest, ",")
    if not terms or not exposure:
        missing = "an exposure after" if terms else "terms, or 1, before"
        raise error_at(text, bars[0].start, f"vc() needs {missing} the |, {USAGE}.")
    exposures, settings = _exposures(text, exposure, settings, "vc")
    options = {
        name: spelling(text, value)
        for name, value in _options(text, settings, "vc", OPTIONS).items()
    }
    return VaryingTerm(summands(text, terms), exposures, options)


def read_smooth(text: str, nodes: Nodes) -> VaryingTerm | RandomEffects | SubjectCurves:
    exposure, *settings = split(nodes, ",")
    message = "s() takes one exposure, or two for a map, and then options such as by=x or k=12."
    _require_one_variable(text, exposure or nodes, message)
    unnamed = [one for one in settings if one and not _is_named(one)]
    named = _without_usual_penalty([one for one in settings if one not in unnamed])
    given = _options(text, named, "s", _SMOOTH_OPTIONS)
    basis = spelling(text, given["bs"])[1:-1] if "bs" in given else "tp"
    if len(unnamed) == 1 and basis in _MAP_BASES:
        _require_one_variable(text, unnamed[0], message)
        options = _option_texts(text, given, ("k", "fx", "period"))
        options["distance"] = '"earth"' if basis == "sos" else '"plane"'
        both = [unnamed[0], exposure] if basis == "sos" else [exposure, unnamed[0]]
        return VaryingTerm(_varying_summands(text, nodes, given), both, options, is_smooth=True)
    if basis not in _BASES:
        advice = FOR_BASES.get(basis, f"It takes {listing(_BASES, 10)}.")
        raise error_at(text, given["bs"][0].start, f"s() has no bs={basis!r}. {advice}")
    if basis == "re":
        members = [exposure, *unnamed, *([given["by"]] if "by" in given else [])]
        names = tuple(grouping_name(text, member) for member in members)
        factors = tuple(name for name, one in zip(names, members, strict=True) if len(one) > 1)
        code = f"s({spelling(text, nodes)})"
        return RandomEffects(code, [], [names], either_way=True, factors=factors)
    if basis == "fs" and len(unnamed) != 1:
        raise error_at(
            text,
            nodes[0].start,
            'bs="fs" takes an exposure and a column of subjects, as in s(t, id, bs="fs").',
        )
    if unnamed and basis != "fs":
        raise error_at(text, unnamed[0][0].start, message)
    options = _option_texts(text, given, ("k", "fx"))
    if "period" in given or basis in _CYCLIC_BASES:  # mgcv joins the ends of the data's range
        options["period"] = spelling(text, given["period"]) if "period" in given else '"range"'
    curves = VaryingTerm(_varying_summands(text, nodes, given), [exposure], options, is_smooth=True)
    if basis == "fs":
        return SubjectCurves(f"s({spelling(text, nodes)})", curves, [], (exposure, unnamed[0]))
    return curves


def read_tensor(text: str, nodes: Nodes) -> VaryingTerm:
    first, *settings = split(nodes, ",")
    exposures, settings = _exposures(text, first or nodes, settings, "te")
    named = _without_usual_penalty(settings)
    given = _options(text, named, "te", ("by", "k", "bs", "period", "fx"))
    options = _option_texts(text, given, ("k", "period", "fx"))
    cycles = _cyclic_margins(text, given["bs"], len(exposures)) if "bs" in given else []
    if any(cycles) and "period" not in options:
        periods = ", ".join('"range"' if is_cyclic else "None" for is_cyclic in cycles)
        options["period"] = periods if len(cycles) == 1 else f"[{periods}]"
    return VaryingTerm(_varying_summands(text, nodes, given), exposures, options, is_smooth=True)


def _without_usual_penalty(settings: list[Nodes]) -> list[Nodes]:
    """Drop an mgcv ``m=`` option that asks for the penalty that vcm uses anyway.

    ``m=2`` is mgcv's default. With ``bs="fs"``, ``m=1`` penalises a subject's linear trend as well
    as its curvature, and vcm always penalises both.
    """
    written = [canonical(one).replace("'", '"') for one in settings]
    usual = ("m = 2", "m = 1") if 'bs = "fs"' in written else ("m = 2",)
    return [one for one, words in zip(settings, written, strict=True) if words not in usual]


def _cyclic_margins(text: str, nodes: Nodes, count: int) -> list[bool]:
    """Say which of the margins of a ``te()`` are cyclic, from one basis or one for each."""
    items = split(nodes[-1].children, ",") if nodes[-1].children else [nodes]
    bases = [spelling(text, one)[1:-1] if one else "" for one in items]
    known = (*_OPEN_BASES, *_CYCLIC_BASES)
    if len(bases) not in (1, count) or not set(bases) <= set(known):
        message = (
            f"te() takes one basis, or one for each exposure, among {listing(known, 10)}. For "
            "each subject's own curve, write (s(t) | id)."
        )
        raise error_at(text, nodes[0].start, message)
    return [basis in _CYCLIC_BASES for basis in bases * (count // len(bases))]


def _exposures(
    text: str, first: Nodes, settings: list[Nodes], function: str
) -> tuple[list[Nodes], list[Nodes]]:
    """Split a call's arguments into its one or two exposures and the options that follow them."""
    exposures = [first, *takewhile(_is_exposure, settings)]
    if len(exposures) > 2:
        raise error_at(text, exposures[2][0].start, f"{function}() takes at most two exposures.")
    for exposure in exposures:
        _require_one_variable(
            text,
            exposure,
            f"{function}() takes one exposure, or two with a comma between them for a surface. "
            "Wrap arithmetic in I().",
        )
    return exposures, settings[len(exposures) - 1 :]


def _is_exposure(setting: Nodes) -> bool:
    return bool(setting) and not _is_named(setting) and setting[0].kind in ("name", "quoted")


def _is_named(setting: Nodes) -> bool:
    return any(node.is_operator("=") for node in setting)


def _varying_summands(text: str, nodes: Nodes, given: dict[str, Nodes]) -> list[Summand]:
    """Return the terms that vary in an mgcv smooth: its ``by=``, or else the intercept."""
    _require_one_variable(
        text, given.get("by", ()), "by= takes one variable. Wrap arithmetic in I()."
    )
    inside = [Summand(True, given["by"])] if "by" in given else []
    level = Summand(True, [Node("number", "0" if inside else "1", nodes[0].start, nodes[0].start)])
    return [level, *inside]


def _option_texts(text: str, given: dict[str, Nodes], names: Sequence[str]) -> dict[str, str]:
    """Return the text of each given option that is among `names`."""
    return {name: spelling(text, given[name]) for name in given if name in names}


def with_smooths_joined(terms: Sequence[VaryingTerm]) -> list[VaryingTerm]:
    """Merge the mgcv smooths that have the same exposures and options.

    For example, ``s(w) + s(w, by=x)`` becomes the one term ``vc(x | w)``.
    """
    joined: dict[object, VaryingTerm] = {}
    for number, term in enumerate(terms):
        key = (
            (*map(canonical, term.exposures), *sorted(term.options.items()))
            if term.is_smooth
            else number
        )
        if key in joined:
            (level, *inside) = joined[key].summands
            (other_level, *more) = term.summands
            term = replace(term, summands=[level if more else other_level, *inside, *more])
        joined[key] = term
    return list(joined.values())


def _require_one_variable(text: str, nodes: Nodes, message: str) -> None:
    """Raise an error with this message if the nodes have an operator outside brackets."""
    for node in nodes:
        if node.kind == "operator":
            raise error_at(text, node.start, message)


def _options(
    text: str, settings: list[Nodes], function: str, known: Sequence[str]
) -> dict[str, Nodes]:
    options: dict[str, Nodes] = {}
    for setting in filter(None, settings):
        name = setting[0]
        if len(setting) < 3 or name.kind != "name" or not setting[1].is_operator("="):
            example = "df=9" if function == "vc" else "k=9"
            raise error_at(
                text,
                name.start,
                f"Options of {function}() are written name=value, as in {example}.",
            )
        if name.text not in known:
            takes = f"{', '.join(known[:-1])} and {known[-1]}"
            message = f"{function}() has no option {name.text!r}; it takes {takes}."
            advice = FOR_OPTIONS.get(name.text) or suggestion(name.text, known).strip()
            raise error_at(text, name.start, f"{message} {advice}".strip())
        if name.text in options:
            raise error_at(text, name.start, f"The option {name.text} is given twice.")
        options[name.text] = setting[2:]
    return options
