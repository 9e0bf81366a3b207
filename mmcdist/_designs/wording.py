"""The words for a test and its effect size."""

from mmcdist._core.recipe import Recipe

_TESTS = {
    "two-sample": "permutation test",
    "k-sample": "permutation test",
    "correlation": "permutation test",
    "one-sample": "sign-flip test",
    "paired": "paired sign-flip test",
    "bootstrap": "bootstrap test",
}
_DIFFERENCE, _BISERIAL = "difference in means", "rank-biserial correlation"
_STATISTICS_AND_EFFECTS = {
    ("two-sample", "mean"): ("the difference in means", _DIFFERENCE),
    ("two-sample", "welch"): ("Welch's t", _DIFFERENCE),
    ("two-sample", "rank"): ("the Wilcoxon rank sum", _BISERIAL),
    ("k-sample", "mean"): ("the F statistic", "share of variance explained"),
    ("k-sample", "rank"): ("the Kruskal–Wallis statistic", "share of rank variance explained"),
    ("correlation", "pearson"): ("Pearson's correlation", "Pearson correlation"),
    ("correlation", "spearman"): ("Spearman's correlation", "Spearman correlation"),
    ("one-sample", "mean"): ("the mean", "mean"),
    ("one-sample", "rank"): ("the Wilcoxon signed-rank statistic", _BISERIAL),
    ("paired", "mean"): ("the mean difference", "mean difference"),
    ("paired", "rank"): ("the Wilcoxon signed-rank statistic", _BISERIAL),
    ("bootstrap", "t"): ("the t statistic", "mean"),
}


def describe(recipe: Recipe) -> tuple[str, str]:
    """Give a phrase for the test, and the name of its effect size."""
    if recipe.kind == "bernoulli":
        return "Bernoulli draws from a given p-value", ""
    if recipe.kind == "custom":
        return "a custom Monte Carlo test", ""
    options = recipe.options
    key = (recipe.kind, options["statistic"])
    statistic, effect = _STATISTICS_AND_EFFECTS.get(key, ("a custom statistic", ""))
    groups, covariates = options["groups"], options["covariates"]
    if recipe.kind == "bootstrap" and groups:
        statistic, effect = "Welch's t", _DIFFERENCE
    if recipe.kind == "two-sample" and covariates:
        ranked = options["statistic"] == "rank"
        statistic = "the t statistic" + " on ranks" * ranked
        effect = "difference in mean ranks" if ranked else _DIFFERENCE

    sides = {"two-sided": "two-sided", "greater": "upper-tailed", "less": "lower-tailed"}
    title = f"{_TESTS[recipe.kind]} of {statistic}"
    if recipe.kind == "k-sample":
        title = f"a {title} among {len(groups)} groups"
    else:
        side = sides[options["alternative"]]
        title = f"{'an' if side[0] == 'u' else 'a'} {side} {title}"
        if groups:
            title += f" ({groups[0]} against {groups[1]})"
            effect = effect and f"{effect}, {groups[0]} − {groups[1]}"
    if "strata" in recipe.arrays:
        title += ", within strata"
    if covariates:
        title += f", adjusted for {', '.join(covariates)} by the Freedman–Lane method"
    if covariates or "strata" in recipe.arrays:
        effect = effect and f"adjusted {effect}"
    return title, effect
