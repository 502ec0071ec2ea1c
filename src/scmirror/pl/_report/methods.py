"""A paragraph for a paper's methods. Each sentence follows from what the result says of its run."""

import numpy as np

from ..._base.checks import as_list
from ..._result.record import CALLABLE
from ..._result.view import View
from ...stats._select import STABLE_SHARE
from .._kind import Kind, is_against_rest, kind_of
from .sizes import n_cells_analysed
from .words import counted, listed

_PAPER = "Wang, Lin and Zhao 2024, arXiv:2410.06451"
_OWN_STEP = "supplied by the authors [describe it here]"
_FEATURES = {
    "pearson_residuals": "Pearson residuals",
    "log1p": "library-size-normalised, log-transformed counts",
    "scaled_log1p": "library-size-normalised, log-transformed and scaled counts",
    "none": "values as given",
}
# Between groups, and along a pseudotime.
_TESTS = {
    "score": ("a quasi-Poisson score test",) * 2,
    "poisson": ("a Wald test in a Poisson regression",) * 2,
    "negbinom": ("a Wald test in a negative binomial regression",) * 2,
    "spline": ("a quasi-Poisson score test of a cubic polynomial in the cells' ranks",) * 2,
    "t-test": ("Student's t-test", "a t-test of the slope in a linear model"),
    "welch": ("Welch's t-test",) * 2,
    "wilcoxon": ("the Wilcoxon rank-sum test", "a test of Spearman's rank correlation"),
}
_ON_NORMALISED_VALUES = {"t-test": "log-normalised", "welch": "log-normalised", "wilcoxon": "normalised"}
_SIZE_FACTORS = {
    "robust": "Size factors were the cells' total counts, corrected so that the typical gene showed no change.",
    "total": "Size factors were the cells' total counts.",
    "none": "No size factors were applied.",
}
_CLUSTERINGS = {"leiden": "Leiden clustering", "kmeans": "k-means", "kmeans fallback": "k-means"}
_ORDERINGS = {"pca": "the first principal component", "dpt": "diffusion pseudotime"}
_GAP = "a gap (a valley in the density of held-out cells, at most half as high as the lower peak)"
_ON_MERGING = " (area under the ROC curve below 0.9), with no gene expressed in one and largely absent from the other"


def methods_of(view: View) -> str:
    steps = (_on_data, _on_splits, _on_halves, _on_test, _on_adjusting, _on_selection, _on_specific, _on_verdicts)
    return " ".join(sentence for step in steps for sentence in step(view))


def _is_since_0_4(view: View) -> bool:
    """Reading an earlier result sets the option."""
    return bool(view.result.params.get("by_direction", True))


def _is_current(view: View) -> bool:
    """Whether this release's rules made the result."""
    return "version" in view.result.params


def _on_data(view: View) -> list[str]:
    params, n_cells = view.result.params, n_cells_analysed(view)
    tool = f"scmirror {params.get('version', '[give the version of the run]')}"
    data = counted(len(view.result.evidence.genes), "gene") + (f" in {n_cells:,} cells" if n_cells else "")
    subject = "Gene programs were identified" if kind_of(view) is Kind.PROGRAMS else "Genes were selected"
    said = [f"{subject} by multiple data splitting ({_PAPER}) with {tool}, from {data}."]
    if params["values"] == "continuous":
        said.append("The input held scaled or otherwise continuous values, which were not normalised further.")
    elif params["values"] == "log-normalised" or params.get("scale", "linear") != "linear":
        said.append("The input was log-normalised or otherwise transformed, and was returned to a linear scale.")
    return said


def _on_splits(view: View) -> list[str]:
    n_splits, unit = view.result.evidence.usable.shape[1], view.result.params["split_by"]
    times = "once" if n_splits == 1 else f"{n_splits} times"
    together = f", keeping the cells of each “{unit}” together" if unit else ""
    return [f"The cells were split at random into two halves {times}{together}."]


def _on_halves(view: View) -> list[str]:
    """How each half found its clusters, its order or its programs."""
    params, used = view.result.params, sorted(set(view.result.evidence.methods.ravel()))
    features = _FEATURES.get(params["normalize"], f"values, normalised by “{params['normalize']}”,")
    whitened = "whitened " if params["whiten"] else ""
    pcs = f"In each half, {whitened}principal components were computed from the {features} of its variable genes."
    if used == [CALLABLE]:
        said = [f"Each half was analysed separately, by a method {_OWN_STEP}."]
    else:
        said = [pcs, *_on_structure(view, used)]
        said += [f"In one half of each split, this was replaced by a method {_OWN_STEP}."] * (CALLABLE in used)
    return said + _on_users_part(view)


def _on_structure(view: View, used: list[str]) -> list[str]:
    def named(words: dict[str, str]) -> str:
        return " or ".join(dict.fromkeys(words[each] for each in words if each in used))

    params = view.result.params
    match kind_of(view):
        case Kind.CLUSTERS if view.result.evidence.joins is not None:
            return ["Each half then clustered its own cells hierarchically, by Ward's method."]
        case Kind.CLUSTERS:
            return ["Each half then clustered its own cells."]
        case Kind.TWO_GROUPS:
            return [f"Each half then divided its own cells into two groups by {named(_CLUSTERINGS)}."]
        case Kind.PATH if params["pseudotime"]:
            return ["Each half then derived candidate orderings of its own cells from these components."]
        case Kind.PATH:
            return [f"Each half then ordered its own cells by {named(_ORDERINGS)}."]
        case Kind.PROGRAMS:
            return [
                f"The components were rotated by {used[0]}, and paired between the halves by their gene statistics. "
                "A program was kept if both halves found it in most splits."
            ]


def _on_users_part(view: View) -> list[str]:
    """What was made from all cells, and what it was used for."""
    params, kind = view.result.params, kind_of(view)
    if kind is Kind.PATH and params["pseudotime"]:
        said = [f"The pseudotime “{params['pseudotime']}” served to choose, orient and scale each half's ordering."]
        if params["lineages"] is not None:
            said.append("Each half assigned small clusters of its own cells to the given lineages by majority.")
        return said
    if kind is Kind.PATH:
        root = params.get("root")
        return [f"The root was {root}." if root is not None else "No root was set, so the direction is arbitrary."]
    if kind is not Kind.CLUSTERS:
        return []
    said = [f"Each cluster in “{view.label_column}” was matched to the half's own cluster that overlapped it best."]
    if _is_current(view):
        said.append("Where its place in the principal components that both halves shared did better, that was used.")
    if view.label_column == view.keys.clusters:
        among = "" if params.get("restrict_to") is None else ", within the clusters that were to be subclustered"
        said.insert(0, f"The clusters were the finest groups of a hierarchy that the halves confirmed{among}.")
    return said


def _on_test(view: View) -> list[str]:
    params, kind = view.result.params, kind_of(view)
    if kind is Kind.PROGRAMS:
        model = "linear" if params["values"] == "continuous" else "quasi-Poisson"
        said = f"In each half, every gene was regressed on all rotated components together, in a {model} model."
    else:
        said = f"In each half, every gene was tested {_contrast(view)}, with {_test(view)}."
    return [said] if params["values"] == "continuous" else [said, _SIZE_FACTORS[params["size_factors"]]]


def _contrast(view: View) -> str:
    reference = view.result.params["reference"]
    if kind_of(view) is Kind.TWO_GROUPS:
        return "between its two groups"
    if kind_of(view) is Kind.PATH:
        between = ", or between lineages at equal pseudotime" if any(view.result.references) else ""
        return f"along its ordering{between}"
    if is_against_rest(view):
        return "between each matched cluster and all other cells"
    other = "its nearest cluster" if reference == "nearest" else f"the cluster “{view.result.references[0]}”"
    return f"between each matched cluster and {other}"


def _test(view: View) -> str:
    test, is_continuous = view.result.params["test"], view.result.params["values"] == "continuous"
    if test not in _TESTS:
        return f"a test {_OWN_STEP}"
    name = _TESTS[test][kind_of(view) is Kind.PATH]
    if is_continuous:
        return name.replace("quasi-Poisson ", "")
    return f"{name} on {_ON_NORMALISED_VALUES[test]} values" if test in _ON_NORMALISED_VALUES else name


def _on_adjusting(view: View) -> list[str]:
    options = ["batch_key", "covariates", *["groupby"] * (kind_of(view) is Kind.PROGRAMS)]
    names = [f"“{name}”" for option in options for name in as_list(view.result.params.get(option))]
    return [f"The analysis was adjusted for {listed(names)}."] if names else []


def _on_selection(view: View) -> list[str]:
    params = view.result.params
    least = f" with an absolute log2 fold change over {params['min_logfoldchange']:g}"
    is_by_direction = view.result.outcome.lower_thresholds is not None and kind_of(view) is not Kind.PROGRAMS
    unit = "program" if kind_of(view) is Kind.PROGRAMS else "comparison"
    scope = f" in each {unit}" if len(view.result.groups) > 1 else ""
    said = [
        "The two halves' statistics were combined into a mirror statistic, which is large when they agree.",
        f"Genes{least if params['min_logfoldchange'] else ''} were selected by their inclusion rates over the splits, "
        f"at a target false discovery rate of {params['fdr']:g}{scope}"
        f"{', separately for higher and lower genes' if is_by_direction else ''}.",
    ]
    if params["rule"] == "stable" and _is_since_0_4(view):
        said.append(f"A gene also had to be chosen in at least {STABLE_SHARE:.0%} of the splits.")
    if params["rule"] == "stable":
        said += _on_short_lists(view, unit)
    return said


def _on_short_lists(view: View, unit: str) -> list[str]:
    outcome, said = view.result.outcome, []
    if len(set(view.result.evidence.comparisons.get("pool", ())) - {""}) > 1:
        said.append("For any list too short to reach the target alone, the rate was controlled across all lists.")
    # Such genes keep the q-value that they would have had.
    by_heuristic = outcome.selected & (outcome.qvalue > np.float32(view.result.params["fdr"]))
    if n_lists := int(by_heuristic.any(1).sum()):
        said.append(f"In {counted(n_lists, unit)}, a few genes were chosen by a heuristic with no such guarantee.")
    return said


def _on_specific(view: View) -> list[str]:
    if view.result.outcome.specific is None:
        return []
    rivals = "state" if _is_current(view) else "confirmed cluster"
    return [
        f"Specific markers were also higher than in each other {rivals}, by the smallest pairwise Welch's t "
        "in each half, with the false discovery rate controlled across all clusters."
    ]


def _on_verdicts(view: View) -> list[str]:
    kind = kind_of(view)
    if kind is Kind.PROGRAMS:
        return []
    # An earlier release had other thresholds.
    gap = _GAP if _is_since_0_4(view) else "a gap"
    on_comparison = (
        f"A comparison was called distinct if genes were selected and there was {gap}, a gradient if genes were "
        "selected but there was no gap, and unsupported if the halves showed no difference."
    )
    if view.result.evidence.joins is None:
        return [on_comparison]
    rule = _ON_MERGING if _is_since_0_4(view) else ""
    said = [
        f"A cluster was called distinct if the halves recovered it and {gap} separated it from its neighbours, and "
        "a gradient if it was recovered and differed in genes from a neighbour that it touched.",
        "Clusters were called unsupported, and tested as one, only if the halves mixed them and their five best genes "
        f"separated them poorly{rule}. All others were left undecided.",
    ]
    if not is_against_rest(view):
        said.append("Each pair was judged in the same way, and was a gradient if touching clusters linked the two.")
    if view.result.params["types"] is not None:
        said.append(
            f"The merged clusters were termed states, and the types were those in “{view.result.params['types']}”."
        )
    elif _is_current(view):
        said.append(
            "The merged clusters were termed states. States formed a type if their cells were often neighbours and no "
            "gene separated them well. Clusters of doublets, damaged or scattered cells were flagged and kept apart."
        )
    elif "type" in view.result.outcome.summary:
        said.append("The merged clusters were termed states, and close states with no gap between them formed a type.")
    if view.result.levels:
        said.append("Each type was also tested against all other cells, and each state against the rest of its type.")
    said.append(
        "As the cluster labels were derived from all cells, error control rests on empirical calibration "
        "and not on proof."
    )
    return said
