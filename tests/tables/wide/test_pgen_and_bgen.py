"""Dosages in .pgen and .bgen files, against the arrays that they were written from."""

import numpy as np
import pandas as pd
import pgenlib
import pytest
from bgen import BgenWriter
from distributed import Client
from numpy.testing import assert_allclose

import vcm
from vcm.engine.numerics.compiling import choice
from vcm.tables.wide.features import open_features

GENERATOR = np.random.default_rng(0)
CALLS = GENERATOR.binomial(2, 0.3, (200, 12)).astype(float)
CALLS[GENERATOR.random(CALLS.shape) < 0.03] = np.nan
DOSAGES = np.abs(CALLS - GENERATOR.choice([0, 0.25], CALLS.shape))
IDS = [f"p{person}" for person in range(200)]
PEOPLE = pd.DataFrame({"IID": IDS, "w": GENERATOR.random(200)})
PEOPLE["y"] = 3 * np.nan_to_num(CALLS[:, 7]) * PEOPLE.w + GENERATOR.standard_normal(200)
NAMES = [f"rs{at}" for at in range(12)]
DOT = "y ~ vc(. | w)"


def write_pgen(stem, values, names, ids=IDS):
    path = stem.with_suffix(".pgen")
    are_dosages = bool(np.nanmax(values % 1))
    rows = np.ascontiguousarray(np.nan_to_num(values.T, nan=-9))
    with pgenlib.PgenWriter(bytes(path), len(ids), len(names), dosage_present=are_dosages) as file:
        if are_dosages:
            file.append_dosages_batch(rows)
        else:
            file.append_biallelic_batch(rows.astype(np.int8))
    lines = [f"1\t{100 + at}\t{name}\tC\tA\n" for at, name in enumerate(names)]
    path.with_suffix(".pvar").write_text("##x=y\n#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    path.with_suffix(".psam").write_text("#IID\tSEX\n" + "".join(f"{one}\tNA\n" for one in ids))
    return path


def write_bgen(stem, values, names, ids=IDS):
    path = stem.with_suffix(".bgen")
    with BgenWriter(path, len(values), samples=ids) as file:
        for at, name in enumerate(names):
            chances = (1 - np.abs(values[:, at, None] - np.arange(3))).clip(min=0)
            file.add_variant(name, name, "1", 100 + at, ["C", "A"], chances, bit_depth=24)
    path.with_suffix(".bgen.bgi").unlink()
    return path


WRITERS = pytest.mark.parametrize("write", [write_pgen, write_bgen])


def columns_of(path):
    features = open_features(path, None)
    return pd.DataFrame(features.read(slice(None)), columns=features.names)


@WRITERS
@pytest.mark.parametrize(
    "seconds", [np.inf, pytest.param(0, marks=pytest.mark.slow)], ids=["numpy", "compiled"]
)
def test_files_give_what_their_arrays_give(write, seconds, tmp_path, monkeypatch):
    values = np.hstack([CALLS[:, :5], DOSAGES[:, 5:]])
    paths = [
        write(tmp_path / "chr1", values[:, :5], NAMES[:5]),
        write(tmp_path / "chr2", values[:, 5:], NAMES[5:]),
    ]
    some = PEOPLE.sample(180, random_state=0)
    arrays = {"features": values[some.index], "feature_names": NAMES, "missing": "impute"}
    expected = {verb: verb(DOT, some, **arrays) for verb in (vcm.screen, vcm.select, vcm.average)}
    monkeypatch.setattr(choice, "_WORTH_LOADING", seconds)
    scan = vcm.screen(DOT, some, features=paths)
    assert_allclose(scan.utility, expected[vcm.screen].utility, rtol=1e-5)
    assert_allclose(vcm.screen(DOT, some, features=paths[0]).utility, scan.utility[:5])
    for verb in (vcm.select, vcm.average):
        verb(DOT, some, features=paths).save(tmp_path / "model.vcm")
        found = vcm.load(tmp_path / "model.vcm").predict(some, features=paths[::-1])
        assert_allclose(found, expected[verb].fittedvalues, atol=1e-4)


def test_a_model_moves_between_formats(tmp_path):
    fit = vcm.fit("y ~ vc(rs7 | w)", PEOPLE, features=write_pgen(tmp_path / "a", DOSAGES, NAMES))
    found = fit.predict(PEOPLE, features=write_bgen(tmp_path / "b", DOSAGES, NAMES))
    assert_allclose(found, fit.fittedvalues, atol=1e-5)


@pytest.mark.slow
@WRITERS
def test_workers_read_the_files(write, tmp_path):
    path = write(tmp_path / "study", DOSAGES, NAMES)
    expected = vcm.screen(DOT, PEOPLE, features=path).tidy()
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None):
        pd.testing.assert_frame_equal(vcm.screen(DOT, PEOPLE, features=path).tidy(), expected)


def test_each_alternative_allele_of_a_pgen_is_a_column(tmp_path):
    path = write_pgen(tmp_path / "study", CALLS[:3, :2], NAMES[:2], IDS[:3])
    with pgenlib.PgenWriter(bytes(path), 3, 2, allele_ct_limit=3) as file:
        file.append_alleles(np.array([0, 1, 1, 2, 2, 2], dtype=np.int32), allele_ct=3)
        file.append_alleles(np.array([0, 0, -9, -9, 1, 1], dtype=np.int32), allele_ct=2)
    pvar = path.with_suffix(".pvar")
    pvar.write_text(pvar.read_text().replace("C\tA", "C\tA,T", 1))
    expected = {"rs0@1:100:A:C": [1, 1, 0], "rs0@1:100:T:C": [0, 1, 2], "rs1": [0, np.nan, 2]}
    pd.testing.assert_frame_equal(columns_of(path), pd.DataFrame(expected, dtype=float))


def test_alleles_ploidy_and_phase_in_a_bgen(tmp_path):
    path = tmp_path / "study.bgen"
    with BgenWriter(path, 3) as file:
        file.add_variant("", "three", "1", 5, ["C", "A", "T"], np.eye(6)[[2, 3, 4]])
        males = np.array([[0, 1, np.nan], [1, 0, np.nan], [0, 1, 0]])
        file.add_variant("x", ".", "X", 6, ["C", "A"], males, np.array([1, 1, 2], dtype=np.uint8))
        haplotypes = np.array([[1.0, 0, 1, 0], [0, 1, 1, 0], [0, 1, 0, 1]])
        file.add_variant("", "phased", "2", 7, ["C", "A"], haplotypes, phased=True)
    expected = {"three@1:5:A:C": [2, 0, 1], "three@1:5:T:C": [0, 1, 1]}
    expected |= {"x": [2, 0, 1], "phased": [0, 1, 2]}
    pd.testing.assert_frame_equal(columns_of(path), pd.DataFrame(expected, dtype=float))


def test_the_people_of_a_bgen(tmp_path):
    path = write_bgen(tmp_path / "study", CALLS, NAMES, ids=[])
    expected = vcm.screen(DOT, PEOPLE.drop(columns="IID"), features=path).utility
    with pytest.raises(vcm.VCMError, match=r"Put its \.sample file beside it"):
        vcm.screen(DOT, PEOPLE, features=path)
    lines = ["ID_1 ID_2 missing\n0 0 0\n", *(f"family {one} 0\n" for one in IDS)]
    path.with_suffix(".sample").write_text("".join(lines))
    assert_allclose(vcm.screen(DOT, PEOPLE[::-1], features=path).utility, expected)
    write_bgen(tmp_path / "study", CALLS, NAMES, ids=IDS[::-1])
    with pytest.raises(vcm.VCMError, match="in another order"):
        vcm.screen(DOT, PEOPLE, features=path)
    path.with_suffix(".sample").write_text("".join(lines[:-1]))
    with pytest.raises(vcm.VCMError, match="lists 199 people"):
        vcm.screen(DOT, PEOPLE, features=path)


@WRITERS
@pytest.mark.parametrize("kept", [0, 5, 30, 0.5, -1])
def test_a_file_that_was_cut(write, kept, tmp_path):
    path = write(tmp_path / "study", DOSAGES, NAMES)
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2 if kept == 0.5 else kept])
    with pytest.raises(vcm.VCMError, match=r"incomplete or damaged|is not a"):
        open_features(path, None)


@pytest.mark.parametrize("suffix", [".pvar", ".psam"])
def test_the_files_beside_a_pgen_must_be_its_own(suffix, tmp_path):
    path = write_pgen(tmp_path / "study", CALLS, NAMES)
    beside = path.with_suffix(suffix)
    beside.write_text("".join(beside.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(vcm.VCMError, match="belong to another"):
        open_features(path, None)
    beside.unlink()
    with pytest.raises(vcm.VCMError, match=f"there is no study{suffix}"):
        open_features(path, None)


def test_formats_do_not_mix(tmp_path):
    paths = [write(tmp_path / "study", CALLS, NAMES) for write in (write_pgen, write_bgen)]
    with pytest.raises(vcm.VCMError, match=r"mixes \.bgen and \.pgen"):
        open_features(paths, None)
