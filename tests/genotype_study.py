"""One seeded study with every human kind of chromosome, and small VCFs made to order."""

import numpy as np
import pandas as pd

PEOPLE = [f"P{i}" for i in range(42)]
IS_MALE = np.arange(len(PEOPLE)) % 2 == 0
# The first and the last of X are in its pseudoautosomal ends, close to where those stop.
SITES = [("1", 100_000), ("X", 2_781_000), ("X", 2_782_000), ("X", 155_702_000), ("MT", 1000)]
GENES = pd.DataFrame({"chr": ["1", "X", "X", "MT"], "pos": [100_000, 2_781_500, 155_702_000, 1000]})


def vcf_text(records, people=PEOPLE, number="A"):
    """A record is a chromosome, a position, a FORMAT, the people's cells and perhaps a FILTER."""
    lines = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={name}>" for name in dict.fromkeys(x[0] for x in records)),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Call">',
        f'##FORMAT=<ID=DS,Number={number},Type=Float,Description="Dosage">',
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *people]),
    ]
    for i, (name, position, fields, cells, *failed) in enumerate(records):
        start = f"{name}\t{position}\tv{i}\tA\tG\t.\t{''.join(failed) or '.'}\t.\t{fields}"
        lines.append("\t".join([start, *cells]))
    return "\n".join(lines) + "\n"


def imputed_records():
    """Six variants at each site. Most people's dosages equal their calls, and a few lack both."""
    rng = np.random.default_rng(0)
    records = []
    for chromosome, first in SITES:
        is_haploid = (IS_MALE & (first == 2_782_000)) | (chromosome == "MT")
        for position in range(first, first + 60, 10):
            cells = []
            for ploidy in 2 - is_haploid:
                alleles = rng.binomial(1, 0.4, ploidy)
                dosage = abs(alleles.sum() - rng.choice([0, 0, 0, 0.04, 0.3]))
                cell = f"{'/'.join(map(str, alleles))}:{dosage:g}"
                cells.append(cell if rng.random() > 0.03 else "/".join("." * ploidy) + ":.")
            records.append((chromosome, position, "GT:DS", cells))
    return records


def phenotypes(genes=GENES):
    values = np.random.default_rng(1).normal(size=(len(genes), len(PEOPLE))).round(3)
    return pd.DataFrame(values, columns=PEOPLE), genes


if __name__ == "__main__":  # writes the contents of streams-5-vcf.zip, with that release
    import subprocess
    from pathlib import Path

    import mmcdist

    Path("study.vcf").write_text(vcf_text(imputed_records()))
    subprocess.run(["bgzip", "study.vcf"], check=True)
    subprocess.run(["tabix", "study.vcf.gz"], check=True)
    for name, genes in {"autosome": GENES[:1], "haploid": GENES}.items():
        test = mmcdist.CisQTL(phenotypes(genes), "study.vcf.gz", window=2000)
        test._spec.options["words"]["genotypes"]["path"] = "study.vcf.gz"  # wherever it is unpacked
        result = mmcdist.run(test, checkpoint=name, seed=1, max_rounds=1)
        result.to_frame().to_csv(f"{name}.csv", index=False)
