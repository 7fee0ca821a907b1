"""The library's messages, as the command says them."""

import re

from alt_jax.cli.flags import READING


def as_flags(message: str) -> str:
    """The library's message, with the arguments that it names spelled as options."""

    def pairs(match: re.Match[str]) -> str:
        return "--codes " + re.sub(r"(?<=['\".]), (?=['\"])", " ", match[1].replace(": ", "="))

    def columns(match: re.Match[str]) -> str:
        return "--ignore " + re.sub(r"(?<=['\"]), (?=['\"])", " ", match[1])

    message = re.sub(r"\bcodes=\{(.*?)\}", pairs, message).replace(", or give start=", "")
    message = message.replace(" If that is not so, give plan=.", "")
    message = message.replace("Formula(...), or Free()", "--formula, or --link free")
    message = re.sub(r"; or give the whole prior [^.]*", "", message)
    message = re.sub(r" method='(\w+)'", r" --method \1", message)
    message = re.sub(r"\bignore=\[(.*)\]", columns, message)
    arguments = "|".join([*READING, "stress", "codes", "fixed"])
    message = re.sub(rf" ({arguments})=(?=['\"])", r" --\1 ", message)
    return re.sub(rf"(^| )({arguments})=(?=[ ,.]|$)", r"\1--\2", message)
