"""Each gene against the best of the variants near it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmcdist import _checks
from mmcdist._arrays import Array
from mmcdist._data.annotations import Annotations
from mmcdist._data.convert import is_default
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.genotypes import Genotypes, Variants, digest_of
from mmcdist._designs import qtl_inputs, qtl_people
from mmcdist._designs.design import Test
from mmcdist._diagnostics import outliers, rare_variants, relatives, structure
from mmcdist._diagnostics.excerpt import some_rows, spread_out
from mmcdist._diagnostics.qtl_excerpt import QtlExcerpt, scattered_variants
from mmcdist._errors import InputError, SourceError
from mmcdist._messages import counted, either, listed, setting
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.row_survey import RowSurvey, together
from mmcdist._statistics import best_variant
from mmcdist._statistics.prepared import PreparedStatistic


class CisQTL(Test):
    """Permutation tests of whether any variant near a gene is associated with its phenotype.

    The statistic is the largest squared correlation in the gene's window, once the covariates are
    taken off both sides. A resample shuffles the phenotype, or its residuals, and takes them off
    again. No law is fitted to the p-values.

    Parameters
    ----------
    phenotypes : path, DataFrame or (values, places)
        A BED file or table with the columns of FastQTL, tensorQTL or QTLtools. Or a row for each
        phenotype and a column for each person, with a table of their `chr` and `pos`. NaN leaves a
        person out of that phenotype's test.
    genotypes : path, DataFrame or (values, places)
        A PLINK .bed, a .pgen, or a VCF with calls or dosages (DS), which all workers must be able
        to read. Or copies of an allele, from 0 to 2, laid out like the phenotypes. A missing
        genotype gets its variant's mean. People are matched by name, and "chr22" with "22".
    covariates : path, DataFrame or array_like, optional
        With the people as rows or as columns. Those that aren't numeric are categorical.
    window : int
        How many bases a variant may lie from the gene's start, on either side.
    min_maf : float
        Variants with a smaller minor allele frequency among these people are left out.
    resampling : {"phenotype", "residuals"}
        What is shuffled: the raw phenotype, as in FastQTL and tensorQTL, or what the covariates
        leave of it (Freedman–Lane). The latter holds the level better where strong covariates hide
        outliers and variants are rare. With no covariates they are the same.

    See Also
    --------
    Correlation : Tests each variant by itself, against one trait.

    Notes
    -----
    Limits and decisions come from plain shuffles. A strong gene's `p_estimate` comes from shuffles
    that are tilted towards its variants, and may lie far below its upper limit.

    References
    ----------
    Ongen, H. et al. (2016). Fast and efficient QTL mapper for thousands of molecular phenotypes.
    Bioinformatics 32, 1479–1485.

    Freedman, D. and Lane, D. (1983). A nonstochastic interpretation of reported significance
    levels. Journal of Business & Economic Statistics 1, 292–298.

    Examples
    --------
    >>> import mmcdist, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> calls, values = rng.binomial(2, 0.3, (200, 80)), rng.normal(size=(3, 80))
    >>> values[1] += 2 * calls[100]
    >>> genes = {"chr": ["1"] * 3, "pos": [30_000, 100_000, 170_000]}
    >>> variants = {"chr": ["1"] * 200, "pos": 1000 * np.arange(200)}
    >>> test = mmcdist.CisQTL((values, genes), (calls, variants), window=30_000)
    >>> mmcdist.run(test, seed=1).to_frame().query("decision == 'rejected'").best_variant.tolist()
    ['1:100000']
    """

    _kind, _resample_name = "cis-qtl", "shuffle"

    def __init__(
        self,
        phenotypes: Any,
        genotypes: Any,
        covariates: Any = None,
        window: int = 1_000_000,
        min_maf: float = 0,
        *,
        resampling: str = "phenotype",
    ) -> None:
        _checks.choice(setting("resampling"), resampling, ("phenotype", "residuals"))
        window, notes = min(_checks.whole_number("window", window, least=0), 2**60), list[str]()
        if _checks.number("min_maf", min_maf, least=0) > 0.5:
            raise InputError(
                f"{setting('min_maf')} is a frequency of up to 0.5, such as 0.05, not {min_maf:g}."
            )
        dataset, genes = qtl_inputs.phenotypes_of(phenotypes, notes)
        source, variants, people = qtl_inputs.genotypes_of(genotypes, notes)
        variants = qtl_inputs.lined_up(genes, variants, notes)
        dataset = replace(dataset.with_own_notes(), left_out=notes, name="the phenotypes")
        dataset, places = qtl_people.with_genotyped(dataset, people or np.shape(source)[1])  # type: ignore[arg-type]
        covariates = qtl_people.covariates_of(covariates, dataset)
        annotations = Annotations(dataset)
        annotations.add_adjustments(None, covariates)
        data, spans = annotations.select(), qtl_inputs.windows_of(genes, variants, window)

        chromosomes, gene_chromosomes = pd.factorize(np.array(genes.chromosomes, object))[::-1]
        arrays: dict[str, Array] = {
            f"variant_{name}": x for name, x in zip(Variants._fields[1:], variants[1:], strict=True)
        }
        arrays |= data.arrays | {"people": places[annotations.kept], "windows": spans}
        arrays |= {
            "gene_chromosomes": gene_chromosomes.astype(np.int64),
            "gene_positions": genes.positions,
        }
        m, n = data.matrix.shape
        options = {
            "m": m,
            "n": n,
            "eps": data.eps,
            "alternative": "two-sided",
            "window": window,
            "min_maf": float(min_maf),
        }
        options |= {
            "chromosomes": [list(chromosomes), variants.chromosomes],
            "values": int(np.diff(spans).sum()) * n // 8,
        }
        options |= {
            "covariates": data.covariate_names,
            "notes": data.notes,
            "words": data.words,
        }
        if resampling == "residuals":  # the default has no entry, and so keeps its fingerprint
            options["shuffles_residuals"] = True
        if isinstance(source, dict):  # its path is no part of the test, as a file may be moved
            options["genotype_hash"], data.words["genotypes"] = digest_of(source), source
        else:
            arrays["genotypes"] = source
        if dataset.samples is None or is_default(dataset.samples):
            names = [f"number {place + 1}" for place in range(dataset.n)]
        else:
            names = list(map(str, dataset.samples))
        calls = scattered_variants(Genotypes(source, variants, arrays["people"]))
        if repeats := relatives.repeats(calls, np.array(names)[annotations.kept]):
            data.words["repeats"] = repeats  # found here, as a spec holds no people's names
        self._reading = [
            *data.reading,
            f"The covariates are {listed(data.covariate_columns, 100)}.",
        ]
        self._adopt(DesignSpec(self._kind, options, arrays, data.features, data.matrix))

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        arrays, options, frame = spec.arrays, spec.options, ModelFrame.of(spec)
        own, theirs = options["chromosomes"]
        variants = Variants(theirs, *(arrays[f"variant_{name}"] for name in Variants._fields[1:]))
        source = arrays["genotypes"] if "genotypes" in arrays else _checked_address(spec)
        genotypes, sites = Genotypes(source, variants, arrays["people"]), arrays["gene_positions"]
        spans = arrays["windows"]
        min_maf = options["min_maf"]
        of_residuals = options.get("shuffles_residuals", False)
        statistic = best_variant.prepare(
            frame, genotypes, variants, spans, sites, min_maf, shuffles_residuals=of_residuals
        )

        def conclude(found: list[Any]) -> PreparedStatistic:
            prepared, is_wide, rows = found
            places = {
                "chromosome": np.array(own, object)[arrays["gene_chromosomes"]],
                "position": sites,
            }
            warnings = outliers.of_map(frame, is_wide, spec.labels)
            some = spread_out(len(spans), rows.shape[0])
            excerpt = QtlExcerpt(replace(frame, matrix=rows), spans[some], genotypes)
            # One cause often trips the later checks too, whose remedies don't suit it.
            warnings += (
                relatives.of_repeats(options["words"].get("repeats", []))
                or structure.of_genotypes(excerpt)
                or relatives.of_distant_variants(excerpt)
            )
            warnings += rare_variants.of_windows(excerpt, min_maf, shuffles_residuals=of_residuals)
            return replace(prepared, columns=places | prepared.columns, warnings=warnings)

        checks = outliers.wide_rows(frame.matrix, frame.bits), some_rows(frame.matrix)
        return together([statistic, *checks]).then(conclude)

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        title = (
            "a permutation test of its largest squared correlation with the variants within "
            f"{spec.options['window']:,} bases"
        )
        if covariates := spec.options["covariates"]:
            title += f", adjusted for {listed(covariates, 6)} anew after each shuffle of the "
            of_residuals = spec.options.get("shuffles_residuals")
            title += "phenotype's residuals (Freedman–Lane)" if of_residuals else "phenotype"
        return title, "slope on the best variant"

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        least, variants = spec.options["min_maf"], spec.arrays["variant_lines"].size
        rare = f" Those with a minor allele frequency below {least:g} were left out." * bool(least)
        return (
            f"There were {counted(spec.options['n'], 'person', 'people')} and "
            f"{counted(variants, 'variant')}.{rare} Limits and decisions rest on plain shuffles. "
            "The estimates from tilted shuffles, and the nominal thresholds, are outside the "
            "guarantee."
        )


def _checked_address(spec: DesignSpec) -> Any:
    address = spec.options["words"]["genotypes"]
    try:
        if digest_of(address) == spec.options["genotype_hash"]:
            return address
        problem = "has changed since the test was made"
    except OSError as error:
        problem = f"can't be read ({error.strerror})"
    raise SourceError(
        f"{address['path']} {problem}. Put the genotypes back. If they have moved, say where to, "
        f"with {either('resume(path, data=...)', 'mmcdist resume --data')}, or begin as before "
        "with their new path, and the run goes on."
    )
