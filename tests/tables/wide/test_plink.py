"""PLINK files: people by id, missing calls, and variants from file to file."""

import zipfile

import bed_reader
import numpy as np
import pandas as pd
import pytest
from helpers import words
from numpy.testing import assert_allclose

import vcm
from vcm.cli import main

GENERATOR = np.random.default_rng(0)
CALLS = GENERATOR.binomial(2, 0.2, (300, 20)).astype(float)
IDS = [f"{person:04}" for person in range(300)]
PEOPLE = pd.DataFrame({"IID": IDS, "w": GENERATOR.uniform(size=300)})
PEOPLE["y"] = 3 * (CALLS[:, 10] > 0) + GENERATOR.standard_normal(300)
DOT = "y ~ vc(. | w)"


def bed(folder, calls=CALLS, **properties):
    count = calls.shape[1]
    usual = {"iid": IDS, "sid": [f"rs{at}" for at in range(count)], "chromosome": ["1"] * count}
    usual |= {
        "bp_position": range(100, 100 + count),
        "allele_1": ["A"] * count,
        "allele_2": ["C"] * count,
    }
    bed_reader.to_bed(folder / "calls.bed", calls.copy(), properties=usual | properties)
    return folder / "calls.bed"


@pytest.mark.parametrize("form", ["frame", "index", "file"])
def test_people_are_matched_by_id(tmp_path, form):
    stranger = pd.DataFrame({"IID": ["nobody"], "w": 0.5, "y": 99.0})
    some = pd.concat([PEOPLE.sample(250, random_state=0), PEOPLE[:5], stranger], ignore_index=True)
    some.rename(columns={"IID": "#IID"}).to_csv(tmp_path / "people.txt", sep=" ", index=False)
    table = {"frame": some, "index": some.set_index("IID"), "file": tmp_path / "people.txt"}[form]
    best = vcm.select(DOT, table, features=bed(tmp_path))
    expected = vcm.fit("y ~ vc(x | w)", some[:-1].assign(x=CALLS[some.IID[:-1].astype(int), 10]))
    assert best.selected == ["rs10"]
    assert "1 dropped for missing values" in words(best)
    assert_allclose(best.predict(table, features=bed(tmp_path)), [*expected.fittedvalues, np.nan])


def test_families_tell_repeated_ids_apart(tmp_path):
    people = PEOPLE.assign(FID=np.arange(300) // 3, IID=np.arange(300) % 3)[::-1]
    path = bed(tmp_path, fid=np.arange(300) // 3, iid=np.arange(300) % 3)
    assert vcm.select(DOT, people, features=path).selected == ["rs10"]
    with pytest.raises(vcm.VCMError, match="column FID"):
        vcm.select(DOT, people.drop(columns="FID"), features=path)


@pytest.mark.parametrize(
    ("people", "message"),
    [
        (PEOPLE.assign(IID="p" + PEOPLE.IID), "No IID in data"),
        (
            PEOPLE.rename(columns={"IID": "sample"})[::-1],
            "'sample' holds the ids .* in another order",
        ),
        (PEOPLE.drop(columns="IID")[:200], "give data a column IID"),
    ],
)
def test_people_who_cannot_be_matched(tmp_path, people, message):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.screen(DOT, people, features=bed(tmp_path))


def test_minus_nine_is_a_missing_phenotype(tmp_path):
    people = PEOPLE.assign(y=PEOPLE.y.mask(PEOPLE.index < 7, -9))
    with pytest.warns(vcm.VCMWarning, match="-9 in rows 0, 1.*count as missing"):
        assert vcm.fit("y ~ rs10", people, features=bed(tmp_path)).nobs == 293
    with pytest.warns(vcm.VCMWarning, match="taken as a number"):
        assert (
            vcm.fit("y ~ rs10", people.assign(y=people.y.round() - 9), features=bed(tmp_path)).nobs
            == 300
        )


def test_a_missing_call_is_not_a_carrier(tmp_path):
    gappy = CALLS.copy()
    gappy[::10, 10] = gappy[:3, 4] = np.nan
    path, called = bed(tmp_path, gappy), pd.Series(gappy[:, 10])
    fit = vcm.fit("y ~ I(rs10 > 0)", PEOPLE, features=path)
    carrier = (called > 0).astype(float).mask(called.isna(), (called.dropna() > 0).mean())
    assert_allclose(fit.params, vcm.fit("y ~ carrier", PEOPLE.assign(carrier=carrier)).params)
    fit.save(tmp_path / "model.vcm")
    assert_allclose(
        vcm.load(tmp_path / "model.vcm").predict(PEOPLE[:1], features=path), fit.fittedvalues[:1]
    )
    assert "30 missing calls filled" in words(fit)
    assert "33 missing calls filled" in words(vcm.screen(DOT, PEOPLE, features=path))
    assert vcm.fit("y ~ factor(rs10 > 0)", PEOPLE, features=path).nobs == 270
    for formula in ("y ~ vc(I(rs10 > 0) | w)", DOT):
        with pytest.raises(vcm.VCMError, match=r"rs\d+ is missing in rows 0"):
            vcm.select(formula, PEOPLE, features=path, missing="raise")


def test_split_variants_and_extracts(tmp_path):
    split = {"sid": ["rs1"] * 3, "bp_position": [5, 9, 9], "allele_1": ["A", "G", "T"]}
    best = vcm.select(DOT, PEOPLE, features=bed(tmp_path, CALLS[:, 8:11], **split))
    assert best.selected == ["rs1@1:9:T:C"]
    extract = bed(tmp_path, CALLS[:, [10]], sid=["rs1"], bp_position=[9], allele_1=["T"])
    assert_allclose(best.predict(PEOPLE, features=extract), best.fittedvalues)
    alone = vcm.fit("y ~ vc(rs1 | w)", PEOPLE, features=extract)
    assert_allclose(
        alone.predict(PEOPLE, features=bed(tmp_path, CALLS[:, 8:11], **split)), best.fittedvalues
    )
    with pytest.raises(vcm.VCMError, match="no column named"):
        best.predict(
            PEOPLE,
            features=bed(tmp_path, CALLS[:, [9]], sid=["rs1"], bp_position=[9], allele_1=["G"]),
        )


def test_a_bim_file_with_spaces(tmp_path):
    path, bim = bed(tmp_path), tmp_path / "calls.bim"
    bim.write_text(bim.read_text().replace("\t", "  "))
    assert vcm.select(DOT, PEOPLE, features=path).selected == ["rs10"]


@pytest.mark.parametrize(("everyone", "copies"), [("C", 0), ("A", 2)])
def test_a_variant_that_no_longer_varies(tmp_path, everyone, copies):
    fit = vcm.fit("y ~ rs0", PEOPLE, features=bed(tmp_path))
    alike = bed(tmp_path, np.zeros((300, 1)), allele_1=["0"], allele_2=[everyone])
    assert_allclose(fit.predict(PEOPLE, features=alike), fit.params @ [1, copies])


def chromosomes(folder, **properties):
    for number, some in ((2, range(8)), (10, range(8, 20))):
        own = {
            "iid": IDS,
            "sid": [f"rs{at}" for at in some],
            "chromosome": [str(number)] * len(some),
        }
        own |= properties if number == 10 else {}
        bed_reader.to_bed(folder / f"chr{number}.bed", CALLS[:, some].copy(), properties=own)
    return [folder / "chr2.bed", folder / "chr10.bed"]


def test_a_file_for_each_chromosome_is_one_source(tmp_path):
    paths, whole = chromosomes(tmp_path), bed(tmp_path)
    apart, together = (vcm.screen(DOT, PEOPLE, features=x).tidy() for x in (paths, whole))
    assert_allclose(apart.p_value, together.p_value)
    assert apart.chromosome[["rs7", "rs8"]].tolist() == ["2", "10"]
    for verb in (vcm.select, vcm.average):
        model = verb(DOT, PEOPLE, features=paths)
        assert_allclose(model.predict(PEOPLE, features=paths[::-1]), model.fittedvalues)


def test_the_command_takes_a_pattern(tmp_path, capsys):
    chromosomes(tmp_path)
    PEOPLE.to_csv(table := tmp_path / "people.csv", index=False)
    assert main(["select", DOT, str(table), "--features", str(tmp_path / "chr*.bed")]) == 0
    assert "1 of 20 candidates" in capsys.readouterr().out
    assert main(["select", DOT, str(table), "--features", str(tmp_path / "no*.bed")]) == 2


def test_files_must_hold_the_same_people_and_come_once(tmp_path):
    paths = chromosomes(tmp_path, iid=IDS[::-1])
    with pytest.raises(vcm.VCMError, match="same people in the same order"):
        vcm.screen(DOT, PEOPLE, features=paths)
    with pytest.raises(vcm.VCMError, match="twice"):
        vcm.screen(DOT, PEOPLE, features=paths[:1] * 2)


NUMBERED = PEOPLE.drop(columns="IID").assign(sample=np.arange(5000, 5300))


@pytest.mark.parametrize(
    "people",
    [
        NUMBERED[::-1],
        NUMBERED[::-1].astype({"sample": float}),
        NUMBERED[::-1].assign(sample=lambda rows: rows["sample"].map(str).replace("5007", "5oo7")),
    ],
)
def test_ids_under_another_name_are_not_matched_by_position(tmp_path, people):
    path = bed(tmp_path, iid=NUMBERED["sample"])
    with pytest.raises(vcm.VCMError, match=r"'sample' holds the ids .* in another order"):
        vcm.screen(DOT, people, features=path)
    assert vcm.select(DOT, people.sort_index(), features=path).selected == ["rs10"]


def test_zero_beside_the_codes_of_cases_and_controls(tmp_path):
    people = PEOPLE.assign(y=np.where(PEOPLE.index < 7, 0, 1 + (PEOPLE.y > 1)))
    with pytest.warns(vcm.VCMWarning, match='0 in rows 0, 1.*subset="y != 0"'):
        vcm.fit("y ~ rs10", people, features=bed(tmp_path))
    assert vcm.fit("y ~ rs10", people, features=bed(tmp_path), subset="y != 0").nobs == 293
    assert vcm.fit("y ~ rs10", people, features=bed(tmp_path), family="poisson").nobs == 300


@pytest.mark.parametrize("verb", [vcm.select, vcm.average])
def test_an_id_that_means_another_variant_in_the_new_file(tmp_path, verb):
    verb(DOT, PEOPLE, features=bed(tmp_path)).save(tmp_path / "model.vcm")
    model = vcm.load(tmp_path / "model.vcm")
    expected = model.predict(PEOPLE, features=bed(tmp_path, chromosome=["chr1"] * 20))
    with pytest.raises(vcm.VCMError, match="alleles A/C in the fit, but has A/G"):
        model.predict(PEOPLE, features=bed(tmp_path, allele_2=["G"] * 20))
    with pytest.warns(vcm.VCMWarning, match=r"at 1:1.. in the fit, but is at 2:1.."):
        assert_allclose(
            model.predict(PEOPLE, features=bed(tmp_path, chromosome=["2"] * 20)), expected
        )
    repeated = {"sid": [f"rs{at}" for at in [*range(20), 10]]}
    longer = bed(tmp_path, np.column_stack([CALLS, CALLS[:, 3]]), **repeated)
    assert_allclose(model.predict(PEOPLE, features=longer), expected)


@pytest.mark.parametrize(
    "line",
    [
        "1\t\trs{at}\t0\t{place}\tA\tC",
        "1 rs{at}  0 {place} A\t\tC",
        "1\trs{at}\t{place}\tA\tC",
    ],
)
def test_a_bim_file_is_read_as_plink_reads_it(tmp_path, line):
    path = bed(tmp_path)
    expected = vcm.screen(DOT, PEOPLE, features=path).tidy()
    lines = [line.format(at=at, place=100 + at) + "\n" for at in range(20)]
    path.with_suffix(".bim").write_text("".join(lines))
    pd.testing.assert_frame_equal(vcm.screen(DOT, PEOPLE, features=path).tidy(), expected)


def test_a_long_allele_takes_only_its_own_room(tmp_path):
    path = bed(tmp_path, allele_2=["C" * 50_000, *["C"] * 19])
    vcm.average(DOT, PEOPLE, features=path).save(tmp_path / "model.vcm")
    with zipfile.ZipFile(tmp_path / "model.vcm") as saved:
        assert sum(member.file_size for member in saved.infolist()) < 300_000
