"""PLINK's .bed files: their variants, their people, and how those match a table's."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from vcm.errors import VCMError
from vcm.tables.wide.packed_calls import BedFiles

# PLINK's name for the allele that nobody in a file carries.
_ABSENT_ALLELES = ("0", ".")


@dataclass(frozen=True)
class Variant:
    """The counted allele; the other one and ``chromosome:position``, where they are known."""

    allele: str
    other_allele: str | None
    place: str | None


@dataclass(frozen=True, eq=False)
class Genotypes:
    """Some .bed files. `variants` has the columns of their .bim files, and `people` FID and IID."""

    files: BedFiles
    variants: pd.DataFrame
    people: pd.DataFrame

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.people), len(self.variants)

    @cached_property
    def names(self) -> list[str]:
        """The ids. A repeated one gains its place, and if that is not enough its alleles."""
        names = self.variants["id"].copy()
        for mark, first, second in (("@", "chromosome", "position"), (":", "allele", "other")):
            repeated = self.variants[names.duplicated(keep=False)]
            names[repeated.index] += mark + repeated[first] + ":" + repeated[second]
        return list(names.tolist())

    def variant(self, position: int) -> Variant:
        row = self.variants.iloc[position]
        return Variant(row["allele"], row["other"], f"{row['chromosome']}:{row['position']}")

    def find(self, name: str, fitted: Variant | None, by_name: int | None) -> int | None:
        """A fitted variant's position, though its id may be repeated in only one of the files."""
        if by_name is not None:
            return by_name
        identifier, _, suffix = name.rpartition("@") if "@" in name else (name, "", "")
        place = ":".join(suffix.split(":")[:2]) or (fitted and fitted.place)
        found = np.flatnonzero(self.variants["id"] == identifier).tolist()
        found = [at for at in found if self.variant(at).place == place]
        if fitted is not None and (len(found) > 1 or suffix.count(":") > 1):
            found = [at for at in found if _alleles(self.variant(at)) <= _alleles(fitted)]
        return found[0] if len(found) == 1 else None


def _alleles(variant: Variant) -> set[str | None]:
    return {variant.allele, variant.other_allele} - {None, *_ABSENT_ALLELES}


def is_flipped(name: str, fitted: Variant, found: Variant) -> bool:
    """Whether a variant without variation now counts its other allele. Other changes are errors."""
    if found.allele == fitted.allele:
        return False
    if found.allele in _ABSENT_ALLELES:
        if found.other_allele == fitted.allele:
            return True
        if fitted.other_allele in (None, found.other_allele) or not _alleles(found):
            return False
    elif fitted.allele in _ABSENT_ALLELES and fitted.other_allele != found.allele:
        return False
    raise VCMError(
        f"{name} counted allele {fitted.allele} in the fit, but {found.allele} in this file. "
        "Recode the file with the same reference alleles."
    )


def open_genotypes(paths: Sequence[Path]) -> Genotypes:
    """Their variants in turn. All must have the same people, in the same order."""
    variants, people = [], []
    for path in paths:
        try:
            names = {0: "chromosome", 1: "id", 3: "position", 4: "allele", 5: "other"}
            variants.append(_columns(path.with_suffix(".bim"), names))
            people.append(_columns(path.with_suffix(".fam"), {0: "FID", 1: "IID"}))
        except (OSError, ValueError, IndexError) as error:
            raise VCMError(f"Cannot read {path} with its .bim and .fam files: {error}") from error
        if not people[-1].equals(people[0]):
            raise VCMError(
                f"{path} and {paths[0]} do not have the same people in the same order. Make them "
                "agree, as with plink2 --keep and --indiv-sort."
            )
    places = tuple(str(path.resolve()) for path in paths)
    if len(set(places)) < len(places):
        raise VCMError("features names one .bed file twice.")
    files = BedFiles(places, tuple(map(len, variants)), len(people[0]), np.arange(len(people[0])))
    return Genotypes(files, pd.concat(variants, ignore_index=True), people[0])


def _columns(path: Path, names: dict[int, str]) -> pd.DataFrame:
    options = {"header": None, "dtype": object, "na_filter": False, "quoting": csv.QUOTE_NONE}
    with path.open("rb") as file:  # with tabs between the fields, an id may hold a space
        sep = "\t" if file.readline().count(b"\t") >= 5 else r"\s+"
    return pd.read_csv(path, sep=sep, usecols=list(names), **options).rename(columns=names)
