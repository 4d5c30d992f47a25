"""The saved format: a zip file of JSON and ``.npy`` arrays, without pickle.

The names and fields of `RECORDS` are the format. To change one, raise `FORMAT`, and convert
older documents in `read` before they are decoded. The reference manual describes the layout.
"""

import io
import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vcm import limits
from vcm.design.encoding import Encoding, Part
from vcm.design.expressions import Environment, Expression, unsafe_reason
from vcm.design.model import Design
from vcm.design.spec import FeatureSpec, Recipe, Spec, TermSpec
from vcm.design.variables import Variable
from vcm.engine.basis import Basis
from vcm.engine.control import Control
from vcm.engine.estimates import Estimates
from vcm.engine.fitting import Fit, Tests
from vcm.engine.regression import Axis, Block, Inputs, Layout, Regression
from vcm.engine.sample import Sample
from vcm.errors import VCMError, warn
from vcm.results.codec import Codec
from vcm.results.output import write_atomically
from vcm.results.trace import NamedModel, NamedStep, Trace

FORMAT = 1
_DOCUMENT = "model.json"
RECORDS: dict[str, type] = {
    record.__name__: record
    for record in (
        *(Spec, TermSpec, Recipe, FeatureSpec, Variable, Expression, Encoding, Part),
        *(Regression, Inputs, Sample, Axis, Basis, Block),
        *(Fit, Estimates, Layout, Tests),
        *(Trace, NamedStep, NamedModel, Control),
    )
}


@dataclass(frozen=True, eq=False)
class Contents:
    software: str
    design: Design
    fit: Fit
    trace: Trace | None


def write(path: str | os.PathLike[str], contents: Contents) -> None:
    design, codec = contents.design, Codec(RECORDS, [])
    parts = {
        "spec": design.spec,
        "regression": design.regression,
        "index": design.index,
        "fit": contents.fit,
        "trace": contents.trace,
    }
    try:
        encoded = {name: codec.encode(part) for name, part in parts.items()}
    except TypeError as error:
        raise VCMError(f"Cannot save this model: {error}.") from error
    document = {"format": "vcm", "version": FORMAT, "software": contents.software, **encoded}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        # ZipInfo's fixed date makes equal models give equal files.
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), json.dumps(document), zipfile.ZIP_DEFLATED)
        for number, array in enumerate(codec.arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, packed.getvalue())
    for variable in design.spec.recipe.variables.values():
        if not variable.plain and (reason := unsafe_reason(variable.expression)):
            warn(f"{reason}. It will load, but not predict new rows; use a function of your own.")


def read(path: str | os.PathLike[str]) -> Contents:
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.require_within(
                size, limits.SAVED_BYTES, "Bytes in the file", "Refit on fewer rows."
            )
            document = json.loads(archive.read(_DOCUMENT))
            _require_known_format(document, path)
            arrays = [
                np.load(io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False)
                for number in range(len(archive.namelist()) - 1)
            ]
        decode = Codec(RECORDS, arrays).decode
        regression, spec, index = (decode(document[key]) for key in ("regression", "spec", "index"))
        design = Design(regression, spec, index, Environment())
        contents = Contents(
            str(document["software"]), design, decode(document["fit"]), decode(document["trace"])
        )
        _require_consistent(contents)
    except VCMError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise VCMError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # damage can surface as almost any error, from zlib to NumPy
        raise VCMError(
            f"{path} is not a model saved by vcm, or it is truncated or damaged ({error})."
        ) from error
    return contents


def _require_known_format(document: Any, path: str | os.PathLike[str]) -> None:
    if document["format"] != "vcm" or document["version"] < 1:
        raise ValueError("it names another format")
    if document["version"] > FORMAT:
        raise VCMError(
            f"{path} is in format {document['version']}, from a newer vcm. This version reads "
            f"formats up to {FORMAT}. Upgrade vcm to load it."
        )


def _require_consistent(contents: Contents) -> None:
    design, fit = contents.design, contents.fit
    rows = {len(design.index), design.regression.sample.size, len(fit.fitted)}
    blocks = {len(design.spec.names), len(design.regression.blocks), len(fit.edf)}
    widths = {
        fit.estimates.layout.width,
        len(fit.estimates.coefficients),
        *fit.estimates.covariance.shape,
    }
    if max(map(len, (rows, blocks, widths))) > 1 or not isinstance(contents.trace, Trace | None):
        raise ValueError("its parts do not fit together")
