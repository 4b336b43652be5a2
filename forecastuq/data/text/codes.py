"""The codes and words with which a laboratory says that a result is only a limit."""

import re
from typing import Literal, NamedTuple

_LIMIT = r"detect|quanti|reporting|lo[dq]\b|[im]?dl\b|m?rl\b|[mp]?ql\b"
_BELOW = re.compile(
    r"\b(?:not|none?|no|un)[ _-]?detect|\bnot (?:present|quantified)|^between inst"
    rf"|(?<!not )(?:\b(?:below|under|less than|lower than)\b|<)[ _]?(?:[\w-]+ ){{0,3}}?(?:{_LIMIT})"
    r"|\bb[dqr]l\b|未检出|불검출"
)
# "Above the detection limit" is left alone: more often than not it means an ordinary result.
_ABOVE = re.compile(
    r"(?<!not )(?:\b(?:above|over|greater than|exceed\w*)\b|>) ?(?:the )?"
    r"(?:upper|max|quanti|operating|(?:\w+ )?range|u?ql\b|uloq)|overrange|too numerous|\btntc\b"
)
_SIGN = re.compile(r"([<≤>≥])=? ?(\d*\.?\d+)?")
_CODES = {
    **dict.fromkeys(("u", "uj", "nd", "n.d", "bd", "b.d", "b.d.l", "lt", "below", "less than"), -1),
    **dict.fromkeys(("dl", "idl", "mdl", "lod", "loq", "rl", "mrl"), -1),
    **dict.fromkeys(("below limit", "under limit", "left", "left-censored", "absent"), -1),
    **dict.fromkeys(("gt", "aql", "above", "greater than", "right", "right-censored"), 1),
}
_PLAIN_WORDS = re.compile(
    r"(?:result|value|sample|concentration|is|was|reported|as|the|of|at|to|than|but|present|method"
    r"|lab\w*|inst\w*|minimum|practical|analytical|limits?|levels?|threshold|count|upper|max\w*"
    r"|not|no(?:ne?)?|(?:un|non)?detect\w*|quanti\w*|reporting|below|under|less|lower|above|over\w*"
    r"|greater|exceed\w*|operating|calibration|range|too|numerous|tntc|cfu|mpn|未检出|불검출"
    r"|u?lo[dq]|\w{0,2}l|\w?g)"
)
_NUMBER_IN_WORDS = re.compile(r"(\D*?)[ (\[:=<>≤≥]*([.,]?\d.*?)(?: ?\(([a-z ]+)\)|[)\]])?")
_COMPARISONS = {
    "<": r"(?:(?:less|lower|fewer|smaller) than|under|below)(?: or equal to)?|up to|at most",
    ">": r"(?:(?:more|greater|higher|larger) than|over|above)(?: or equal to)?|at least|exceeds?",
}
_COMPARISONS_AFTER = {"<": r" or (?:less|lower|fewer|below)", ">": r" or (?:more|greater|above)|\+"}


class Mark(NamedTuple):
    """A cell's censoring mark: below (-1) or above (1) a limit, and the limit if it is stated.

    A `code` is too short to be sure of outside a column of qualifiers, a `statement` says nothing
    else, and a `remark` may be about something other than the result.
    """

    side: int = 0
    form: Literal["", "code", "statement", "remark"] = ""
    limit: float = float("nan")


def read_mark(text: str) -> Mark:
    """Parse a cell as a censoring mark, whose `side` is 0 if it is none.

    >>> [read_mark(text)[:2] for text in ("J;U", "Under the detection limit", "odour not detected")]
    [(-1, 'code'), (-1, 'statement'), (-1, 'remark')]
    """
    text = " ".join(text.casefold().split())
    if sign := _SIGN.fullmatch(_words_to_signs(text)):
        side, limit = -1 if sign[1] in "<≤" else 1, float(sign[2] or "nan")
        return Mark(side, "statement" if sign[0] == text else "remark", limit)
    if side := 1 if _ABOVE.search(text) else -1 if _BELOW.search(text) else 0:
        plain = all(map(_PLAIN_WORDS.fullmatch, re.findall(r"[^\W\d_]+", text)))
        sign = _SIGN.search(text) if plain else None
        return Mark(side, "statement" if plain else "remark", float((sign and sign[2]) or "nan"))
    side = next((_CODES[code] for code in codes_in(text) if code in _CODES), 0)
    return Mark(side, "code") if side else Mark()


def with_sign(text: str) -> str:
    """Rewrite a limit given in lower-case words as `<` or `>` and its number.

    >>> [with_sign(text) for text in ("less than 2", "2400+", "nd (0,5 mg/l)", "nd (see note 2)")]
    ['<2', '>2400', '<0,5 mg/l', 'nd (see note 2)']
    """
    text = _words_to_signs(" ".join(text.split()))
    if match := _NUMBER_IN_WORDS.fullmatch(text):
        words = match[1] or match[3] or ""
        mark = read_mark(words) if words else Mark()
        if mark.form == "statement" or words.strip(" .*") in _CODES:
            return ("<" if mark.side < 0 else ">") + match[2]
    return text


def _words_to_signs(text: str) -> str:
    for sign, words in _COMPARISONS.items():
        text = re.sub(rf"^(?:{words}) ?(?=[.,]?\d)", sign, text)
        text = re.sub(rf"^([.,]?\d.*?)(?:{_COMPARISONS_AFTER[sign]})$", rf"{sign}\1", text)
    return text


def codes_in(text: str) -> list[str]:
    """Split a cell into its qualifier codes, in lower case."""
    return [code.strip(" .*") for code in re.split(r"[;,|(]", text.casefold())]
