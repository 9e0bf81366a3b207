"""A gene's best variant: against enumeration, NumPy and FastQTL, from each kind of file."""

import os
import subprocess
from fractions import Fraction

import numpy as np
import oracle
import pandas as pd
import pgenlib
import pytest
from bed_reader import to_bed
from combinations import Case
from scipy import stats
from support import assert_binomial, assert_same_run, blocks_of, built, exact_p, raced, sampler

import mmcdist
from mmcdist import _clusters
from mmcdist._cli.main import main
from mmcdist._statistics.best_variant import largest_square

CASES, BATCH = int(os.environ.get("MMCDIST_TEST_CASES", "1000")) // 10, 20
pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


def places(positions, chromosome="1"):
    return pd.DataFrame({"chr": chromosome, "pos": positions})


def linked_calls(rng, variants, people):
    """Haplotypes in runs of strong linkage, with frequencies from rare to common."""
    latent = rng.normal(size=(variants, 2, people))
    for v in range(1, variants):
        latent[v] = latent[v] if v % 12 == 0 else 0.97 * latent[v - 1] + 0.243 * latent[v]
    return (latent > np.repeat(rng.uniform(-1, 2.2, variants), 3)[:variants, None, None]).sum(
        axis=1
    )


def residuals_in_fractions(values, covariates):
    y, *columns = oracle.without_gaps(values, *covariates)
    left = iter(oracle.residual(y, oracle.orthogonal([[1] * len(y), *columns])))
    return [None if x is None else next(left) for x in values]


@pytest.mark.parametrize(
    ("first", "resampling"),
    [(x, "phenotype") for x in range(0, CASES, BATCH)]
    + [(x, "residuals") for x in range(0, CASES, 3 * BATCH)],
)
def test_combinations_of_windows_agree_with_enumeration(first, resampling):
    tested = 0
    for seed in range(first, first + BATCH):
        case, n = Case([seed, 28]), 6
        row = case.numbers("row", n, most=1e3)
        levels = case.pick(
            [[0, 0, 0, 0, 1], [0, 1, 2], [0, 1, 2, None], [0, 0.1, 0.3, 1, 1.9, None]]
        )
        calls = [case.labels(f"variant {v}", n, levels) for v in range(4)]
        calls += [calls[0], [x if x is None else round(2 - x, 1) for x in calls[1]]]
        covariates = [case.labels("covariate", n, [0, 1, 3]) for _ in range(case.pick([0, 1, 2]))]
        maf, dtype = case.pick([0, 0, 0.25], "min_maf"), case.pick(["f4", "f8"], "dtype")
        genotypes = np.array(calls, float).astype(dtype), places(range(6))
        inputs = (row.stored[None], places([3])), genotypes, dict(enumerate(covariates)) or None
        test = mmcdist.CisQTL(*inputs, 2, maf, resampling=resampling)
        inside = list(map(oracle.fractions, calls[1:]))
        shuffled = row.readings
        if resampling == "residuals":
            shuffled = [residuals_in_fractions(x, covariates) for x in shuffled]
        ideals = [oracle.best_variant(x, inside, covariates, Fraction(maf)) for x in shuffled]
        about = test._design.description
        assert about.skipped[0] == (ideals[0] is None), case.facts
        if about.skipped[0]:
            continue
        [p], tested = exact_p(test), tested + 1
        assert p in [float(ideal) for _, ideal in ideals], case.facts
        # Beside a large value, float16 can't show that its neighbours are decimals.
        stored = [Fraction(float(x)) if x == x else None for x in row.stored]
        ideals.append(oracle.best_variant(stored, inside, covariates, Fraction(maf)) or ideals[0])
        assert min(abs(about.statistic[0] - float(x)) for x, _ in ideals) < 1e-9, case.facts
        assert_binomial(
            sampler(test).count(np.arange(1), [blocks_of(4096)])[0], 4096, p, 1e-4 / CASES
        )
        if p <= 0.25:
            _, [estimate], [error] = raced(test, np.arange(1), 6000)
            assert abs(np.log(estimate / p)) < 6 * error + 1e-6, case.facts
    assert tested > BATCH / 2


@pytest.fixture(scope="module")
def study():
    rng, people = np.random.default_rng(3), [f"P{i}" for i in range(90)]
    calls = pd.DataFrame(linked_calls(rng, 700, 90), [f"v{i}" for i in range(700)], people, float)
    sheet = pd.DataFrame(
        {"pc": rng.normal(size=90).round(3), "lab": rng.choice(["a", "b"], 90)}, people
    )
    values = (
        rng.normal(size=(6, 90))
        + np.linspace(0, 1.3, 6)[:, None] * calls.to_numpy()[[50, 180, 250, 350, 520, 650]]
    )
    bed = pd.DataFrame({"#chr": "chr7", "start": 1000 * np.r_[50, 180, 255, 350, 515, 650] - 1})
    bed = bed.assign(end=bed.start + 1, gene=list("ABCDEF")).join(
        pd.DataFrame(values.round(3), columns=people)
    )
    return (
        bed,
        calls.mask(rng.random(calls.shape) < 0.01),
        places(1000 * np.arange(700) + 1, "7"),
        sheet,
    )


def in_memory(study, **options):
    bed, calls, sites, sheet = study
    return mmcdist.CisQTL(bed, (calls, sites), sheet, **{"window": 100_000} | options)


@pytest.mark.parametrize("resampling", ["phenotype", "residuals"])
def test_long_windows_count_as_numpy_does_and_tilts_estimate_the_same(study, resampling):
    (bed, calls, sites, sheet), test = study, in_memory(study, resampling=resampling)
    filled = calls.T.fillna(calls.mean(axis=1)).T.to_numpy()
    covariates = np.array([sheet.pc, sheet.lab == "a"])
    [orders] = mmcdist._model.resampling.Shuffle(np.array([90]), np.arange(90)).drawn(
        blocks_of(150)
    )
    for gene in range(3):
        window = filled[(abs(sites.pos - bed.end[gene]) <= 100_000) & (filled.std(axis=1) > 1e-9)]
        y = bed.iloc[gene, 4:].to_numpy(float)
        if resampling == "residuals":
            columns = np.c_[np.ones(90), covariates.T]
            y = y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0]
        observed, *null = (largest_square(y, window, covariates, x) for x in [range(90), *orders])
        assert test._design.description.statistic[gene] == pytest.approx(observed, rel=1e-10)
        assert sampler(test).count(np.array([gene]), [blocks_of(150)]) == np.sum(
            null >= np.float64(observed)
        )
    rows, draws = np.arange(6), 400_000
    [hits] = sampler(test).count(rows, [blocks_of(draws)])
    _, estimates, errors = raced(test, rows, 1000)
    rare = hits < draws / 20
    assert np.count_nonzero(rare & (hits > 10)) >= 1
    assert (errors[rare] < 0.12).all()
    assert (
        abs(hits - draws * estimates) < 4 * np.hypot(draws * estimates * errors, np.sqrt(hits + 1))
    )[rare].all()


def test_a_tiny_p_value_is_the_hypergeometric_one():
    """With two values and one carrier's variant, the test is Fisher's."""
    carriers, values = np.arange(400) < 150, np.r_[np.arange(150) < 130, np.arange(250) < 30]
    test = mmcdist.CisQTL((1.0 * values[None], places([1])), (1 * carriers[None], places([1])))
    row = mmcdist.run(test, seed=1).to_frame().iloc[0]
    p = stats.hypergeom.sf(129, 400, 160, 150)
    assert p < 1e-50
    assert row.p_relative_error <= 0.1
    assert row.p_estimate == pytest.approx(p, rel=4 * row.p_relative_error, abs=0)
    assert (row.p_lower, row.method) == (0, "tilted")


def write_files(study, folder):
    bed, calls, sites, sheet = study
    turned, ids = calls.iloc[:, ::-1], list(calls.index)
    bed.to_csv(folder / "fast.bed.gz", sep="\t", index=False)
    minus = bed.assign(start=bed.start - 5000).rename(columns={"gene": "pid"})
    minus.insert(4, "gid", ".")
    minus.insert(5, "strand", "-")
    minus.to_csv(folder / "tools.bed", sep="\t", index=False)
    sheet.T.to_csv(folder / "wide.txt", sep="\t", index_label="id")
    sheet[::-1].to_csv(folder / "long.csv")
    about = {"chromosome": sites.chr, "bp_position": sites.pos, "sid": ids, "iid": turned.columns}
    to_bed(folder / "g.bed", np.ascontiguousarray(turned.T), properties=about)
    with pgenlib.PgenWriter(bytes(folder / "p.pgen"), 90, 700, False) as writer:
        writer.append_biallelic_batch(np.ascontiguousarray(turned.fillna(-9), np.int8))
    variants = pd.DataFrame({"#CHROM": "7", "POS": sites.pos, "ID": ids, "REF": "A", "ALT": "C"})
    variants.to_csv(folder / "p.pvar", sep="\t", index=False)
    (folder / "p.psam").write_text("\n".join(["#IID", *turned]))
    head = "##fileformat=VCFv4.2\n##contig=<ID=7>\n"
    for key, kind, spelt in (
        ("GT", "String", ["0/0", "0|1", "1/1", "./."]),
        ("DS", "Float", "012."),
    ):
        cells = pd.DataFrame(
            np.array(list(spelt))[turned.fillna(3).astype(int)], columns=turned.columns
        )
        table = variants.assign(QUAL=".", FILTER=".", INFO=".", FORMAT=key).join(cells)
        table = pd.concat([table, table[255:256].assign(ALT="C,G")]).sort_values("POS")
        declared = f'##FORMAT=<ID={key},Number=1,Type={kind},Description="">\n'
        (folder / f"{key}.vcf").write_text(head + declared + table.to_csv(sep="\t", index=False))


@pytest.mark.parametrize(
    "words",
    [
        "fast.bed.gz --genotypes g.bed --covariates wide.txt",
        "tools.bed --genotypes p.pgen --covariates long.csv",
        "tools.bed --genotypes GT.vcf --covariates wide.txt",
        "fast.bed.gz --genotypes DS.vcf.gz --covariates long.csv",
    ],
)
def test_every_format_gives_the_same_run(words, study, tmp_path, monkeypatch, program):
    write_files(study, tmp_path)
    monkeypatch.chdir(tmp_path)
    if "DS" in words:
        subprocess.run([program("bgzip"), "DS.vcf"], check=True)
        subprocess.run([program("tabix"), "DS.vcf.gz"], check=True)
    test, settings = built(f"{words} --window 100000".split()), {"seed": 1, "max_rounds": 4}
    mmcdist.run(test, checkpoint="run", seed=1, max_rounds=2)
    found, expected = mmcdist.resume("run", max_rounds=4), mmcdist.run(in_memory(study), **settings)
    pd.testing.assert_frame_equal(
        *(x.to_frame().drop(columns="counted_allele") for x in (found, expected))
    )


@pytest.fixture(scope="module")
def client():
    with _clusters.processes(1) as client:
        yield client


def test_shuffled_residuals_survive_flags_checkpoints_and_workers(
    study, client, tmp_path, monkeypatch
):
    write_files(study, tmp_path)
    monkeypatch.chdir(tmp_path)
    words = "fast.bed.gz --genotypes g.bed --covariates wide.txt --window 100000"
    test = built(f"{words} --resampling residuals".split())
    mmcdist.run(test, checkpoint="run", seed=1, max_rounds=2)
    with pytest.raises(mmcdist.CheckpointError, match="another test"):
        mmcdist.run(built(words.split()), checkpoint="run", seed=1)
    found = mmcdist.resume("run", max_rounds=6, client=client)
    assert_same_run(
        found, mmcdist.run(in_memory(study, resampling="residuals"), seed=1, max_rounds=6)
    )
    usual = mmcdist.run(in_memory(study), seed=1, max_rounds=6)
    assert not np.array_equal(found.exceedances, usual.exceedances)
    np.testing.assert_allclose(found.to_frame().slope, usual.to_frame().slope)
    assert "shuffle of the phenotype's residuals" in found._description.title
    with pytest.raises(mmcdist.InputError, match="Choose from phenotype, residuals"):
        built(f"{words} --resampling flip".split())


@pytest.fixture
def folder(study, tmp_path, program):
    """The study's files, with an indexed VCF."""
    (folder := tmp_path / "old").mkdir()
    write_files(study, folder)
    subprocess.run([program("bgzip"), folder / "DS.vcf"], check=True)
    subprocess.run([program("tabix"), folder / "DS.vcf.gz"], check=True)
    return folder


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("g.bed", "g.bed"),
        ("p.pgen", "p.pgen"),
        *(("DS.vcf.gz", f"DS.vcf.gz{x}") for x in ("", ".tbi")),
    ],
)
def test_a_worker_names_the_genotypes_that_it_cant_read(name, lost, study, folder, client):
    test = mmcdist.CisQTL(study[0], folder / name)
    (folder / lost).unlink()
    cause = "its index" if lost != name else "No such file"
    with pytest.raises(mmcdist.InputError, match=f"On the Dask worker .*{name}.*{cause}"):
        mmcdist.run(test, seed=1, client=client)


@pytest.mark.parametrize(
    ("name", "given"), [("g.bed", "g"), ("p.pgen", "p.pvar"), ("DS.vcf.gz",) * 2]
)
def test_a_checkpoint_remembers_where_genotypes_have_moved(name, given, study, folder, tmp_path):
    def test_in(place):
        return mmcdist.CisQTL(study[0], place / name, window=100_000)

    store = tmp_path / "run"
    expected = mmcdist.run(test_in(folder), seed=1, max_rounds=5)
    mmcdist.run(test_in(folder), seed=1, max_rounds=1, checkpoint=store)
    (store / "addresses.json").unlink()  # which format 3 didn't write for genotypes
    folder = folder.rename(tmp_path / "second")
    with pytest.raises(mmcdist.CheckpointError, match="has changed"):
        mmcdist.resume(store, data=folder / "GT.vcf")
    main(["resume", str(store), "--data", str(folder / given), "--max-rounds", "2"])
    assert len(mmcdist.load(store).history) < len(mmcdist.resume(store, max_rounds=3).history)
    folder = folder.rename(tmp_path / "third")
    mmcdist.run(test_in(folder), seed=1, max_rounds=4, checkpoint=store)
    assert_same_run(mmcdist.resume(store, max_rounds=5), expected)


def test_phenotypes_and_genotypes_may_both_stay_in_their_files(study, folder, client, monkeypatch):
    monkeypatch.setenv("MMCDIST_CACHE_MB", "0.001")
    np.save(folder / "y.npy", study[0].iloc[:, 4:].to_numpy(float))
    phenotypes = np.load(folder / "y.npy", mmap_mode="r"), places(study[0].end, "7")
    test = mmcdist.CisQTL(phenotypes, folder / "g.bed", window=20_000)
    assert test._spec.lazy_parts
    store = folder.parent / "run"
    expected = mmcdist.run(test, seed=1, max_rounds=3)
    mmcdist.run(test, seed=1, max_rounds=1, checkpoint=store)
    (folder / "g.bed").rename(folder / "h.bed")
    with pytest.raises(mmcdist.InputError, match=r"On the Dask worker .*g\.bed"):
        mmcdist.run(test, seed=1, client=client)
    folder = folder.rename(folder.with_name("new"))
    mmcdist.resume(store, data=[folder / "y.npy", folder / "h.bed"], max_rounds=2)
    assert_same_run(mmcdist.resume(store, max_rounds=3), expected)


def test_a_run_follows_its_file_and_refuses_another(study, tmp_path):
    write_files(study, tmp_path)
    make = lambda name: mmcdist.CisQTL(study[0], tmp_path / name, window=100_000)  # noqa: E731
    mmcdist.run(make("g.bed"), seed=1, max_rounds=2, checkpoint=tmp_path / "run")
    for ending in ("bed", "bim", "fam"):
        (tmp_path / f"g.{ending}").rename(tmp_path / f"moved.{ending}")
    with pytest.raises(mmcdist.CheckpointError, match="If they have moved"):
        mmcdist.resume(tmp_path / "run")
    result = mmcdist.run(make("moved"), seed=1, checkpoint=tmp_path / "run")
    assert_same_run(result, mmcdist.run(make("moved"), seed=1))
    mmcdist.write_report(result, tmp_path / "page.html")
    assert 'id="genome"' in (tmp_path / "page.html").read_text()
    (tmp_path / "moved.bed").write_bytes((tmp_path / "moved.bed").read_bytes()[:-1] + b"\x01")
    with pytest.raises(mmcdist.CheckpointError, match="has changed"):
        mmcdist.resume(tmp_path / "run")


def test_skips_missing_people_and_mistakes_are_named(study):
    bed, calls, sites, sheet = study
    odd = bed.assign(**{"#chr": ["chr7"] * 5 + ["chrX"]})
    odd.iloc[0, 4:] = 1.5
    about = mmcdist.CisQTL(odd, (calls.iloc[:, 2:], sites), sheet[:-1].T, 2000)._design.description
    reasons = [about.skip_reasons[code - 1] for code in about.skip_code if code]
    assert reasons == [
        "the phenotype is constant, or follows from the covariates",
        "no variant lies in the window",
    ]
    assert about.notes == [
        "Left out 2 people with no genotypes: P0, P1.",
        "Left out 1 person with no covariates: P89.",
    ]
    for genotypes, words in (
        ((calls.add_prefix("x"), sites), "are not those of the genotypes"),
        ((calls, sites.assign(chr="8")), r"chromosomes \(chr7\) are not"),
        ((calls.fillna(-9), sites), "A genotype is -9"),
        (calls.to_numpy(), r"\(values, places\)"),
        ("absent.txt", "is no .bed"),
    ):
        with pytest.raises(mmcdist.InputError, match=words):
            mmcdist.CisQTL(bed, genotypes)


def test_the_level_holds_unless_ancestry_is_left_out_and_then_it_warns():
    rng, people = np.random.default_rng(0), 150
    ancestry = np.arange(people) % 2
    frequencies = np.clip(
        rng.uniform(0.1, 0.5, (4000, 1)) + rng.normal(0, 0.15, (4000, 1)) * ancestry, 0.02, 0.98
    )
    genotypes = rng.binomial(2, frequencies), places(np.arange(4000))
    phenotypes = rng.normal(size=(800, people)) + ancestry, places(5 * np.arange(800))
    for covariates, (low, high) in ((None, (0.1, 1)), (ancestry, (0.025, 0.075))):
        test = mmcdist.CisQTL(phenotypes, genotypes, covariates, window=20)
        assert low < np.mean(mmcdist.naive(test, n_resamples=199, seed=1).p_estimate <= 0.05) < high
        assert ("ancestry" in "".join(test._design.description.warnings)) == (covariates is None)


def test_a_nominal_threshold_is_the_null_s_quantile(study):
    bed, calls, sites, _ = study
    row = (
        mmcdist.run(mmcdist.CisQTL(bed[5:], (calls, sites)), procedure="none", seed=1)
        .to_frame()
        .iloc[0]
    )
    rng, filled = np.random.default_rng(0), calls.T.fillna(calls.mean(axis=1))
    shuffled = rng.permuted(np.tile(bed.iloc[5, 4:].to_numpy(float), (5000, 1)), axis=1)
    r = abs(
        stats.zscore(shuffled, axis=1)
        @ stats.zscore(filled.loc[:, filled.std() > 1e-9].to_numpy())
        / 90
    ).max(axis=1)
    quantile = np.quantile(2 * stats.t.sf(r * np.sqrt(88 / (1 - r * r)), 88), 0.05)
    assert row.nominal_threshold_estimate == pytest.approx(quantile, rel=0.5)


@pytest.mark.parametrize(
    ("genotypes", "window", "known"),
    [("chr22.bed", 50_000, "50kb"), ("slice.vcf.gz", 10**6, "slice_1mb")],
)
def test_geuvadis_is_as_fastqtl_has_it(reference, genotypes, window, known):
    files = (reference / "qtl" / x for x in ("phenotypes.bed.gz", genotypes, "covariates.txt.gz"))
    theirs = pd.read_csv(reference / "qtl" / f"ref_fastqtl_{known}.csv", index_col=0)
    result = mmcdist.run(mmcdist.CisQTL(*files, window), seed=1, max_rounds=12)
    ours = result.to_frame().set_index("hypothesis").loc[theirs.index]
    assert ours.best_variant.tolist() == theirs.best_variant.tolist()
    mine = ["distance", "slope", "standard_error", "p_nominal"]
    its = ["distance", "slope", "slope_se", "p_nominal"]
    np.testing.assert_allclose(ours[mine], theirs[its], rtol=1e-5)
    nearest = np.clip(theirs.exceedances / 1000, ours.p_lower, ours.p_upper)
    assert_binomial(theirs.exceedances, 1000, nearest, 1e-4)
    assert not result._description.warnings


@pytest.mark.parametrize("seed", range(CASES // 25))
@pytest.mark.parametrize("resampling", ["phenotype", "residuals"])
def test_combinations_of_awkward_genes_have_the_estimates_that_sampling_gives(seed, resampling):
    """Outliers, zeros, rare variants, dosages, missing values and small batches."""
    case, rng = Case([seed, 29]), np.random.default_rng(seed)
    n, rare = case.pick([25, 40, 80]), rng.binomial(1, 0.03, (15, 80))
    calls = np.vstack([linked_calls(rng, 25, 80), rare])[:, :n].astype(float)
    calls = abs(calls - 0.2 * rng.random(calls.shape)).round(2) if seed % 3 == 0 else calls
    noise = [rng.normal(size=(8, n)), rng.lognormal(0, 1.3, (8, n)), rng.poisson(0.3, (8, n))]
    values = (
        np.vstack(noise)
        + (rng.uniform(0, 25, (24, 1)) / n**0.5 * calls[rng.integers(40, size=24)]).round()
    )
    values[::5, 0] = np.nan
    sheet = {"pc": rng.normal(size=n), "batch": np.where(np.arange(n) < 3, "a", "b")}
    covariates = sheet if resampling == "residuals" else case.pick([None, sheet])
    inputs = (values, places([1] * 24)), (calls, places([1] * 40)), covariates
    test = mmcdist.CisQTL(*inputs, resampling=resampling)
    rows = np.flatnonzero(~test._design.description.skipped)
    [hits] = sampler(test).count(rows, [blocks_of(draws := 150_000)])
    rows, hits = (x[(hits > 8) & (hits < draws / 8)] for x in (rows, hits))
    _, estimates, errors = raced(test, rows, 600)
    off = np.log(draws * estimates / hits) / np.hypot(errors, hits**-0.5)
    assert rows.size
    assert (abs(off) < 5).all(), (off, hits, errors)
