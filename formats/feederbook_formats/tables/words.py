"""The words in a heading, however they are joined and accented."""

import re
import unicodedata

_SIGNS = str.maketrans({"€": " eur ", "£": " gbp ", "$": " $ ", "¢": " cent ", "ø": "o", "ł": "l"})
_JOINT = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")


def words(text: str) -> list[str]:
    """In lower case and without accents: "SpotPrice (€/MWh)" is spot, price, eur, mwh."""
    plain = unicodedata.normalize("NFKD", _JOINT.sub(" ", text)).casefold().translate(_SIGNS)
    return re.findall(r"[^\W_]+|\$", "".join(each for each in plain if not unicodedata.combining(each)))
