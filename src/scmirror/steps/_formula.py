"""Turns the right-hand side of a formula into one half's design matrix."""

import ast

import numpy as np
import pandas as pd

from .._base.checks import did_you_mean, listing

LATENT = "latent"
# A column with less than this share of its length outside the others adds only float32 rounding.
_ALIASED = 1e-6
_EXAMPLE = 'such as "latent + donor"'


def check_formula(formula: object) -> None:
    import patsy

    if not isinstance(formula, str):
        raise TypeError(f"formula must be text: write test=statsmodels_glm(...) with a formula {_EXAMPLE}.")
    try:
        model = patsy.ModelDesc.from_formula(formula)
        _names(formula)
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(
            f"The formula {formula!r} can't be read: {str(error).splitlines()[0]}. Join terms with +, {_EXAMPLE}, "
            "and write a column whose name has spaces or signs as Q('the name')."
        ) from error
    if model.lhs_termlist:
        raise ValueError(f"The formula {formula!r} has a left-hand side. Give only what follows the ~, {_EXAMPLE}.")
    if LATENT not in [term.name() for term in model.rhs_termlist]:
        raise ValueError(
            f"The formula {formula!r} has no term 'latent', which stands for the groups or the pseudotime and is "
            f"what gets tested. Add it as a term of its own, {_EXAMPLE}."
        )
    if patsy.INTERCEPT not in model.rhs_termlist:
        raise ValueError(f"The formula {formula!r} has no intercept, so 'latent' is no contrast. Drop the 0 or -1.")


def design(formula: str, obs: pd.DataFrame, latent: np.ndarray) -> np.ndarray:
    """An orthogonal basis of the other terms, and last the latent variable, scaled to a range of 1."""
    import patsy

    columns = {LATENT: latent}
    for name in _names(formula):
        if name in obs and name != LATENT:
            columns[name] = _column(obs[name])
        elif name not in (LATENT, "np", *patsy.builtins.__all__):
            raise ValueError(
                f"The formula names {name!r}, which is not a column of the half's obs.{did_you_mean(name, obs)} "
                f"The columns are: {listing(obs)}. The groupby column is hidden from a step: write 'latent' for it. "
                "Write a name that has spaces, dots or signs as Q('the name')."
            )
    try:
        with np.errstate(all="ignore"):
            # patsy's own check for NaN would drop the cells.
            keep_all, names = patsy.NAAction(NA_types=[]), patsy.EvalEnvironment([{"np": np}])
            matrix = patsy.dmatrix(formula, pd.DataFrame(columns), eval_env=names, NA_action=keep_all)
    except patsy.PatsyError as error:
        raise ValueError(f"The formula {formula!r} can't be evaluated: {str(error).splitlines()[0]}") from error
    terms = {name: np.asarray(matrix)[:, place] for name, place in matrix.design_info.term_name_slices.items()}
    for name, values in terms.items():
        if not np.isfinite(values).all():
            raise ValueError(f"The term {name!r} is NaN or infinite in some cells. Leave them out with mask_obs.")
    del terms[LATENT]

    tested = (latent - latent.mean()) / (np.ptp(latent) or 1)
    others = _basis(list(terms.values()))
    if others.shape[1] + 1 >= len(latent):
        raise ValueError(
            f"The formula {formula!r} has as many coefficients as the half has cells ({len(latent)}). "
            "Drop the terms with many levels, or store a column of numbers as numbers."
        )
    if _within(tested, others):
        alone = [name for name, values in terms.items() if _within(tested, _basis([values, terms["Intercept"]]))]
        raise ValueError(
            f"In this half 'latent' is collinear with {listing(alone or list(terms)[1:])}, so their effects can't be "
            "told apart. Drop that from the formula, or, if the cells cluster by batch, pass batch_key."
        )
    return np.column_stack([others * np.sqrt(len(latent)), tested])


def _names(formula: str) -> list[str]:
    """The variables that a formula reads, but not the functions that it calls."""
    import patsy

    names = []
    for term in patsy.ModelDesc.from_formula(formula).rhs_termlist:
        for factor in term.factors:
            nodes = list(ast.walk(ast.parse(factor.code, mode="eval")))
            calls = [node for node in nodes if isinstance(node, ast.Call)]
            functions = [call.func for call in calls]
            names += [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
            quoted = [each for call in calls if ast.unparse(call.func) == "Q" for each in call.args]
            names += [str(each.value) for each in quoted if isinstance(each, ast.Constant)]
    return names


def _column(values: pd.Series) -> np.ndarray:
    """Plain arrays: patsy knows none of pandas' newer types, and would give an absent category a column."""
    if values.isna().any():
        raise ValueError(
            f"obs[{values.name!r}] has missing values. Fill them in, or leave those cells out with mask_obs."
        )
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(np.float64)
    return values.to_numpy(object)


def _basis(terms: list[np.ndarray]) -> np.ndarray:
    """Orthonormal columns with the same span, so that terms which repeat each other in a half do no harm."""
    columns = np.hstack(terms)
    lengths = np.linalg.norm(columns, axis=0)
    left, sizes, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    return left[:, sizes > _ALIASED]


def _within(column: np.ndarray, basis: np.ndarray) -> bool:
    return bool(np.linalg.norm(column - basis @ (basis.T @ column)) <= _ALIASED * np.linalg.norm(column))
