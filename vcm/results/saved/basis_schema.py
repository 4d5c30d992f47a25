"""Write and read the basis of a curve or a surface. See `schema` before changing keys."""

import numpy as np

from vcm import limits
from vcm.engine.model.basis import Basis
from vcm.engine.model.broken_splines import BrokenSplines
from vcm.engine.model.regression import Axis
from vcm.engine.model.splines import Splines
from vcm.engine.numerics.arrays import Array
from vcm.engine.surfaces.basis import Surface
from vcm.engine.surfaces.footprint import Footprint
from vcm.engine.surfaces.tensor_product import Margin, TensorProduct
from vcm.engine.surfaces.thin_plate import Chart, ThinPlate
from vcm.results.saved.archive import Document
from vcm.results.saved.entry import Entry

# The bound on a landmark's coordinates, in units of the data's radius.
_LARGEST_COORDINATE = 1e9


def write_splines(basis: Splines) -> Document:
    return {
        "knots": basis.knots,
        "degree": basis.degree,
        "cyclic": basis.cyclic,
        "by_rank": basis.by_rank,
    }


def read_splines(entry: Entry) -> Splines:
    knots = entry["knots"].floats(None)
    entry["knots"].require(len(knots) > 1 and (np.diff(knots) > 0).all(), "rise")
    basis = Splines(
        knots,
        entry["degree"].count(limits.SPLINE_DEGREE + 1),
        entry.get("cyclic", False).flag(),
        entry.get("by_rank", False).flag(),
    )
    entry.require(basis.size <= limits.BASIS_SIZE, "have fewer functions")
    return basis


def _write_breaks(basis: Splines) -> Document:
    if not isinstance(basis, BrokenSplines):
        return {}
    return {"breaks": np.array(basis.breaks), "degrees": [part.degree for part in basis.parts]}


def _with_breaks(entry: Entry, whole: Splines) -> Splines:
    """Cut a curve's splines at the breaks that the entry lists, if it lists any."""
    breaks = entry.get("breaks", np.zeros(0)).floats(None)
    if len(breaks) == 0:
        return whole
    are_knots = np.isin(breaks, whole.knots[1:]).all() and (np.diff(breaks) > 0).all()
    entry["breaks"].require(are_knots, "rise, and be among the knots after the first")
    entry["breaks"].require(not whole.cyclic, "not be on a cycle")
    degrees = [one.count(whole.degree + 1) for one in entry["degrees"].items(len(breaks) + 1)]
    basis = BrokenSplines.on(whole.knots, breaks.tolist(), degrees, whole.by_rank)
    are_possible = all(part.degree or part.size == 1 for part in basis.parts) and (
        breaks[-1] < whole.knots[-1] or degrees[-1] == 0
    )
    entry["degrees"].require(are_possible and basis.degree == whole.degree, "match the knots")
    entry.require(basis.size <= limits.BASIS_SIZE, "have fewer functions")
    return basis


def write_basis(axis: Axis) -> Document:
    basis = axis.basis
    own: Document
    if isinstance(basis, ThinPlate):
        own = {"kind": "thin plate", "chart": _write_chart(basis.chart), "energies": basis.energies}
    elif isinstance(basis, TensorProduct):
        own = {"kind": "tensor product", "margins": list(map(_write_margin, basis.margins))}
    else:
        splines = axis.splines
        return {"exposure": axis.exposure, **write_splines(splines), **_write_breaks(splines)}
    return {
        **own,
        "exposures": list(axis.exposures),
        "loadings": basis.loadings,
        "landmarks": basis.landmarks,
        "sites": basis.footprint.sites,
        "reaches": basis.footprint.reaches,
    }


def read_basis(entry: Entry, exposures: int) -> tuple[tuple[int, ...], Basis]:
    """Return the indices of a basis's exposures, and the basis.

    `exposures` is the number of exposures in the model.
    """
    kind = entry.get("kind", "splines").choice(("splines", "thin plate", "tensor product"))
    if kind == "splines":
        return (entry["exposure"].count(exposures),), _with_breaks(entry, read_splines(entry))
    landmarks = entry["landmarks"].floats(None, 2)
    count = len(landmarks)
    entry["landmarks"].require(1 < count <= limits.SURFACE_SIZE, "be fewer, but more than one")
    footprint = Footprint(
        entry["sites"].floats(count, None), entry["reaches"].floats(count, above=0)
    )
    read = _read_thin_plate if kind == "thin plate" else _read_tensor_product
    basis = read(entry, landmarks, footprint)
    with np.errstate(all="ignore"):
        sites = basis.placed(landmarks)
    are_same = sites.shape == footprint.sites.shape and np.allclose(
        sites, footprint.sites, atol=1e-6
    )
    entry["sites"].require(
        are_same and np.abs(sites).max() < _LARGEST_COORDINATE, "be the landmarks' places"
    )
    entry["loadings"].require(
        basis.polynomials <= basis.size <= limits.SURFACE_SIZE, "match the rest"
    )
    first, second = (one.count(exposures) for one in entry["exposures"].items(2))
    entry["exposures"].require(first != second, "differ")
    return (first, second), basis


def _write_chart(chart: Chart) -> Document:
    return {
        "on_earth": chart.on_earth,
        "centre": chart.centre,
        "radius": chart.radius,
        "directions": chart.directions,
    }


def _read_thin_plate(entry: Entry, landmarks: Array, footprint: Footprint) -> Surface:
    chart = entry["chart"]
    on_earth = chart["on_earth"].flag()
    space = 3 if on_earth else 2
    directions = chart["directions"].floats(space, None)
    planes = 1 + directions.shape[1]
    chart["directions"].require(planes in (2, 3), "be one or two")
    loadings = entry["loadings"].floats(None, None)
    count = loadings.shape[1]
    basis = ThinPlate(
        Chart(on_earth, chart["centre"].floats(space), chart["radius"].positive(), directions),
        landmarks,
        footprint,
        count,
        (loadings, entry["energies"].floats(count - planes, above=0)),
    )
    entry["loadings"].require(len(loadings) == planes + len(basis.knots), "match the knots")
    return basis


def _write_margin(margin: Margin) -> Document:
    return {
        **write_splines(margin.splines),
        "functions": margin.functions,
        "roughness": margin.roughness,
    }


def _read_margin(entry: Entry) -> Margin:
    splines = read_splines(entry)
    size = splines.size
    roughness = entry["roughness"].floats(size, above=-1e-300)
    return Margin(splines, entry["functions"].floats(size, size), roughness)


def _read_tensor_product(entry: Entry, landmarks: Array, footprint: Footprint) -> Surface:
    first, second = map(_read_margin, entry["margins"].items(2))
    loadings = entry["loadings"].floats(first.splines.size * second.splines.size, None)
    return TensorProduct((first, second), loadings, landmarks, footprint)
