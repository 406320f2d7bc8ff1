"""Plain text as LaTeX, for tables and for figures under `text.usetex`."""

from __future__ import annotations

import unicodedata

_GREEK = (
    "alpha beta gamma delta zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SYMBOLS = {
    "ε": "varepsilon",
    "ϵ": "epsilon",
    "φ": "varphi",
    "ϕ": "phi",
    "µ": "mu",
    "±": "pm",
    "†": "dagger",
    "×": "times",
    "·": "cdot",
    "≤": "leq",
    "≥": "geq",
    "≠": "neq",
    "≈": "approx",
    "→": "rightarrow",
    "←": "leftarrow",
    "∞": "infty",
    "√": "surd",
    "∈": "in",
    "ℓ": "ell",
}


def _greek_letter(command: str) -> str:
    case = "CAPITAL" if command.istitle() else "SMALL"
    return unicodedata.lookup(f"GREEK {case} LETTER {command.upper().replace('MBD', 'MD')}")


_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    # Braces keep these from joining a ligature, or the previous row's line break.
    **{character: "{" + character + "}" for character in "[]*-`"},
    **{_greek_letter(command): f"$\\{command}$" for command in _GREEK.split()},
    **{symbol: f"$\\{command}$" for symbol, command in _SYMBOLS.items()},
    **{symbol: f"$^{digit}$" for digit, symbol in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{symbol: f"$_{digit}$" for digit, symbol in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}


def escaped(text: str) -> str:
    """On one line. Letters of other scripts stay as they are."""
    return " ".join(text.split()).translate(str.maketrans(_ESCAPES))
