"""Users' text as LaTeX that pdflatex compiles without any package."""

import re
import unicodedata

from msfactor.exceptions import DataWarning, warn

_SPECIAL = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # after a line break, [ and * are options
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
# LaTeX reads these as they are.
_KNOWN = set("ßæÆœŒøØłŁ\u0131¡¿¢£¤¥€₩₦₫₱§¶©®™°±\u00d7÷·¬µªº¼½¾‰†‡•…\u2013—\u2018\u2019“”")
_ACCENTS = {
    unicodedata.lookup(f"COMBINING {name}"): command
    for name, command in {
        "GRAVE ACCENT": "`",
        "ACUTE ACCENT": "'",
        "CIRCUMFLEX ACCENT": "^",
        "TILDE": "~",
        "MACRON": "=",
        "BREVE": "u",
        "DOT ABOVE": ".",
        "DIAERESIS": '"',
        "RING ABOVE": "r",
        "DOUBLE ACUTE ACCENT": "H",
        "CARON": "v",
        "DOT BELOW": "d",
        "COMMA BELOW": "textcommabelow",
        "CEDILLA": "c",
        "OGONEK": "k",
    }.items()
}
_MATH_ACCENTS = {
    **{"`": "grave", "'": "acute", "^": "hat", "~": "tilde", "=": "bar", "u": "breve"},
    **{".": "dot", '"': "ddot", "v": "check"},
}
# The default font encoding lacks these, and the ogonek.
_IN_T1 = {
    **{"þ": "th", "Þ": "TH", "ð": "dh", "Ð": "DH", "đ": "dj", "Đ": "DJ", "ŋ": "ng", "Ŋ": "NG"},
    **{"«": "guillemotleft", "»": "guillemotright", "„": "quotedblbase"},
    **{"\u2039": "guilsinglleft", "\u203a": "guilsinglright", "\u201a": "quotesinglbase"},
}
_GREEK_NAMES = (
    r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o "
    r"\pi \rho \varsigma \sigma \tau \upsilon \varphi \chi \psi \omega"
)
_CAPITAL_NAMES = (
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma \Sigma T \Upsilon \Phi X "
    r"\Psi \Omega"
)
_GREEK = "".join(map(chr, range(0x3B1, 0x3CA)))
_FORMULAS = {
    **dict(zip(_GREEK, _GREEK_NAMES.split(), strict=True)),
    **{
        letter: rf"\mathrm{{{name}}}" if len(name) == 1 else name
        for letter, name in zip(_GREEK.upper(), _CAPITAL_NAMES.split(), strict=True)
    },
    **{"ϕ": r"\phi", "ϵ": r"\epsilon", "ϑ": r"\vartheta", "∆": r"\Delta", "∑": r"\Sigma"},
    **{"\u2212": "-", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty"},
    **{"→": r"\rightarrow", "←": r"\leftarrow", "↑": r"\uparrow", "↓": r"\downarrow"},
    **{"√": r"\surd", "∂": r"\partial", "\u2032": "'", "⋅": r"\cdot", "\u2044": "/"},
}


def escape(text: str) -> str:
    """Characters for which LaTeX has no command, such as Chinese ones, are left as they are."""
    clusters = re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFC", text), re.DOTALL)
    return "".join(_command(cluster) or cluster for cluster in clusters)


def checked(latex: str) -> str:
    """Warn if pdflatex would stop at some of the characters."""
    if unknown := [each for each in dict.fromkeys(latex) if _command(each) is None]:
        warn(
            f"The table contains characters that pdflatex cannot typeset by default, such as "
            f"{''.join(unknown[:5])!r}. Compile it with XeLaTeX or LuaLaTeX and a font that has "
            "them, or rename the series.",
            DataWarning,
        )
    return latex


def _command(cluster: str) -> str | None:
    """One character with any accents on it; None if LaTeX has no way to write it."""
    if cluster.isspace():
        return " "
    if (cluster.isascii() and cluster.isprintable()) or cluster in _KNOWN:
        return _SPECIAL.get(cluster, cluster)
    if cluster in _FORMULAS:
        return rf"\ensuremath{{{_FORMULAS[cluster]}}}"
    if cluster in _IN_T1:
        return _in_t1(f"\\{_IN_T1[cluster]}")
    if unicodedata.category(cluster[0]) in ("Cc", "Cf"):  # invisible, such as a byte order mark
        return "{}"
    base, *marks = list(unicodedata.normalize("NFD", cluster))
    return _accented(base, marks) if marks or base != cluster else _variant(cluster)


def _accented(base: str, marks: list[str]) -> str | None:
    found = _command(base)
    for mark in sorted(marks, key=unicodedata.combining, reverse=True):  # those above go first
        if found is None or mark not in _ACCENTS:
            return None
        accent = _ACCENTS[mark]
        if base in _FORMULAS and accent in _MATH_ACCENTS:
            found = rf"\ensuremath{{\{_MATH_ACCENTS[accent]}{{{found}}}}}"
        else:
            found = _in_t1(rf"\k{{{found}}}") if accent == "k" else f"\\{accent}{{{found}}}"
    return found


def _variant(character: str) -> str | None:
    """Superscripts, subscripts, ligatures and other forms of characters that LaTeX has."""
    plain = unicodedata.normalize("NFKC", character).replace("\u2010", "-")
    commands = [_command(each) for each in plain] if plain != character else [None]
    if None in commands:
        return None
    text, kind = "".join(map(str, commands)), unicodedata.decomposition(character)
    if kind.startswith(("<super>", "<sub>")):
        return rf"\text{kind[1 : kind.index('>')]}script{{{text}}}"
    return text


def _in_t1(command: str) -> str:
    return rf"{{\protect\fontencoding{{T1}}\selectfont{command}}}"
