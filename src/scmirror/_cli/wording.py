"""Turns a message that was written for Python into one for the command: options become flags, and calls outputs.

Messages need do nothing for this, but for an option that is also a plain word, such as `test` or `root`. Such a word
is taken for the option if it has a value, as in `root='CD34'` or `root=...`, is in backticks, starts the message in
lower case, or is in one of the phrases of `_AS_OPTION`.
"""

import re
from collections.abc import Iterable, Mapping

from .arguments import FLAGS

_PLAIN_WORDS = {"groups", "reference", "latent", "root", "pseudotime", "lineages", "test", "layer", "rule", "inclusion"}
_PLAIN_WORDS |= {"covariates", "normalize", "client"}
# What stands before and after such a word where it names the option.
_AS_OPTION = [
    (r"^(\w+ (and|or) )?", r""),
    (r"\b([Pp]ass|[Ll]eave|as|in|, and|groupby (and|or)) ", r"( out\b| gives\b| name\b|[.,;:]|$)"),
    (r"\bgroupby (and|or) ", r""),
    (r"\bgroups and ", r" name\b"),
    (r"", r" (and reference name|is not given)\b"),
    (r"\buse_raw=True and ", r""),
]
_INSTEAD = {
    r"scm\.(tl\.)?(mds_de|rank_genes_groups|reselect)": "scmirror",
    r"scm\.get\.mds_de_summary": "--summary",
    r"scm\.get\.(mds_de_df|markers)": "--table",
    r"scm\.get\.cluster_pairs": "--pairs",
    r"scm\.tl\.find_clusters": "--find-clusters",
    r"scm\.get\.cluster_tree": "--tree",
    r"scm\.pl\.report": "--report",
    r"scm\.pl\.\w+": "--plots",
}
_TEXT = r"""'(?:[^'\\]|\\.)*'(?!\w)|"(?:[^"\\]|\\.)*\""""
_VALUE = rf"{_TEXT}|[\[(](?:{_TEXT}|[^\])])*[\])]|\.\.\.|[\w+-]+(?:\.\d[\w+-]*)?"
_CALL = r"\bscm(?:\.\w+)+(?:\((?:[^()]|\([^()]*\))*\))?"
# Not within a longer name or a path.
_OPTION = rf"(?<![\w./\\-])(?P<tick>`)?(?P<name>{'|'.join(FLAGS)})(?![\w/\\-]|\.\w)(?:=(?P<value>{_VALUE})?)?(?(tick)`)"


def for_the_command(message: str, calls: Mapping[str, str], verbatim: Iterable[str] = ()) -> str:
    """`calls` says what stands in for further functions. Quoted names and `verbatim` texts are the user's, and stay."""
    kept = "|".join([rf"(?<!\w)(?:{_TEXT})", *(re.escape(text) for text in verbatim if text not in FLAGS)])

    def reworded(found: re.Match[str]) -> str:
        if found["call"]:
            function = found["call"].partition("(")[0]
            known = (words for pattern, words in _INSTEAD.items() if re.fullmatch(pattern, function))
            return calls.get(function) or next(known, f"{found['call']} in Python")
        if not found["name"] or not _names_an_option(found):
            return found[0]
        return _flag(found["name"], found["value"])

    return re.sub(rf"(?P<call>{_CALL})|{_OPTION}|{kept}", reworded, message)


def _names_an_option(found: re.Match[str]) -> bool:
    if found["name"] not in _PLAIN_WORDS or found[0] != found["name"]:
        return True
    before, after = found.string[: found.start()], found.string[found.end() :]
    return any(re.search(f"{first}$", before) and re.match(second, after) for first, second in _AS_OPTION)


def _flag(name: str, value: str | None) -> str:
    flag = FLAGS[name]
    if value in (None, "...", "True"):
        return flag
    if value in ("False", "None"):
        return "--no-use-raw" if (name, value) == ("use_raw", "False") else f"no {flag}"
    assert value is not None
    items = re.findall(rf"{_TEXT}|[^\s,]+", value[1:-1]) if value[0] in "[(" else [value]
    # Quotes stay where a shell needs them.
    return " ".join([flag, *(item[1:-1] if re.fullmatch(r"""(['"])[\w.+-]+\1""", item) else item for item in items)])
