"""Messages are written for Python. The command leaves their words alone, and adds the flags of the options in them."""

import re

from .arguments import FLAGS

# Each is also a plain word, and names the option only before an equals sign.
_PLAIN_WORDS = {"groups", "reference", "latent", "root", "pseudotime", "lineages", "test", "layer", "rule", "inclusion"}
_PLAIN_WORDS |= {"normalize", "client", "whiten", "types"}


def with_flags(message: str) -> str:
    words = [word.removesuffix("=") for word in re.findall(r"\w+=?", message) if word not in _PLAIN_WORDS]
    flags = [f"{word} is {FLAGS[word]}" for word in dict.fromkeys(words) if word in FLAGS]
    return f"{message} (Here {', '.join(flags)}.)" if flags else message
