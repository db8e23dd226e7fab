"""Units of price as people write them: money for each unit of energy."""

import re
import unicodedata
from dataclasses import dataclass

from battery_env.errors import BatteryEnvError

_CODES = (
    "USD EUR GBP AUD CAD NZD CHF DKK NOK SEK PLN CZK HUF RON JPY BGN BRL CNY INR KRW MXN RUB SGD "
    "UAH ZAR"
)
_WHOLE = {code.lower(): code for code in _CODES.split()} | {
    "€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "円": "JPY", "yen": "JPY", "zł": "PLN",
    "kč": "CZK", "元": "CNY", "원": "KRW", "₹": "INR",
    "руб": "RUB",  # noqa: RUF001
}  # fmt: skip
_OF_SEVERAL_COUNTRIES = re.compile(r"[a-z]{0,2}\$|dollars?|pounds?|¥|kr|kron\w+|rs|tl|try|₺|lei|ft")
_MARKED_DOLLARS = {"us": "USD", "a": "AUD", "au": "AUD", "c": "CAD", "ca": "CAD", "nz": "NZD"}
_MARKED_DOLLARS |= {"s": "SGD", "r": "BRL"}
_RUPEES = re.compile(r"(?i:(?<![a-z])rs\.? ?(/|per\b))|[(\[]Rs\.?[)\]]")  # RS alone is Serbia
_LIRA = re.compile(r"(?<![A-Z])(TRY|TL)(?![A-Za-z;])|₺|(?i:(?<![a-z])(try|tl)[ _/]*[mk]wh)")
_CENTS = r"cents?|centimes?|c[eé]ntimos?|centesimi|centavos?"
_HUNDREDTH = re.compile(
    rf"(euro?|€|usd?|\$)?({_CENTS})|pence|[oöø]re|snt|sentti\w*|rappen|grosz\w*"
)
# These also name places and products, so they count only in the money's own position.
_SHORT_HUNDREDTH = re.compile(r"(euro?|€|usd?|\$)?(c|cts?|¢)(euro?|€|\$)?|p|gbx|rp|gr")
_HUNDREDTH_OF = {"p": "GBP", "pence": "GBP", "gbx": "GBP", "rp": "CHF", "rappen": "CHF"}
_HUNDREDTH_OF |= {"gr": "PLN", "snt": "EUR"}
_MULTIPLE = re.compile(r"(?i)(?<![^\W_])([kmt](eur|usd|€|\$)|mills?|milli\w+) ?(/|per\b)")
_HALF_A_UNIT = re.compile(r"(?i)/ ?(kw|k wh)\b|[(\[](cts?|p|¢)[)\]]|^cents$")
_ENERGY = re.compile(
    r"(?:(?P<prefix>[kmg]|kilo|mega|giga|к|м)|(?<![^\W_]))"
    r"(?:w[ ·.*-]?h(?:rs?|e|el)?|watt[ -]?(?:hours?|stunden?)|(?<=mega)watts?|вт[ ·.*-]?ч)"
    r"(?![^\W\d_])"
)
_PER_MWH = {"k": 1e3, "к": 1e3, "m": 1.0, "м": 1.0, "g": 1e-3, "": 1e6}
_PER = ("per", "pro", "par", "por", "je", "pr", "/")
_SAYS_NOTHING = re.compile(r"price|preis|prix|precio|prezzo|prijs|pris|cost|rate|spot|energy|in")

# In the wrong code page, words become runs of accents or half-width katakana, and zł becomes z³.
_GARBLED = re.compile(
    r"[\xa1-\xff]{3}|[\ufffd\uff61-\uff9f]|(?<![^\s(\[])\S?[\xaa-\xff‰]\S? ?/ ?[kKM]W"
)


@dataclass(frozen=True)
class Unit:
    """A unit of price.

    Attributes:
        name: such as "EUR/MWh" or "0.01 GBP/kWh".
        factor: turns such a price into whole money per MWh.
        names_money: False for a bare "per kWh", which may as well be in cents.
    """

    name: str
    factor: float
    currency: str | None = None
    names_money: bool = True


class UnknownUnitError(BatteryEnvError):
    """A text that names a unit, but none that can be converted for certain."""


def read_unit(text: str) -> Unit | None:
    """Return the unit that a column's name or a title gives, or None if it gives none."""
    spelled = unicodedata.normalize("NFKC", text).replace("GBp", "GBX")
    spelled = re.sub(r"(?i)([kmg]wh(?:rs?|el?)?)(?-i:(?=[A-Z][a-z]|[A-Z]{3}))", r"\1 ", spelled)
    energy = _energy_in(spelled.lower())
    if energy is None:
        in_cents = any(map(_HUNDREDTH.fullmatch, _words(spelled)[1:]))
        if in_cents or _HALF_A_UNIT.search(spelled) or is_garbled(text):
            raise _unknown(text)
        return None
    prefix = (energy["prefix"] or "")[:1]
    per_mwh, name = _PER_MWH[prefix], {1e3: "kWh", 1: "MWh", 1e-3: "GWh", 1e6: "Wh"}
    before, after = _words(spelled[: energy.start()]), _words(spelled[energy.end() :])
    divided = bool(before) and before[-1] in _PER
    before, after = ([word for word in words if word not in _PER] for words in (before, after))
    words, last = before + after, before[-1] if before else ""
    whole = [word for word in words if word in _WHOLE or _OF_SEVERAL_COUNTRIES.fullmatch(word)]
    code = currency_in(text)
    if _MULTIPLE.search(spelled):
        raise _unknown(text)
    if per_mwh == 1:  # prices per MWh are hardly ever in cents, so only "ct/MWh" says that they are
        places = [last] if divided else []
    else:
        places = [last, *filter(_HUNDREDTH.fullmatch, words), *([] if whole else after[-1:])]
    for word in places:
        if _HUNDREDTH.fullmatch(word) or _SHORT_HUNDREDTH.fullmatch(word):
            code = code or _HUNDREDTH_OF.get(word) or ("EUR" if "eur" in word else None)
            return Unit(f"0.01{f' {code}' if code else ''}/{name[per_mwh]}", per_mwh / 100, code)
    if per_mwh != 1:
        if any(map(_SHORT_HUNDREDTH.fullmatch, before[-2:] + after)):
            raise _unknown(text)
        if not whole and not all(map(_SAYS_NOTHING.fullmatch, words)):
            raise _unknown(text)
        if divided and whole and last not in whole and not _SAYS_NOTHING.fullmatch(last):
            raise _unknown(text)
    if not whole and is_garbled(text):
        raise _unknown(text)
    money = code or next(iter(whole), None)
    return Unit(
        f"{money}/{name[per_mwh]}" if money else f"per {name[per_mwh]}", per_mwh, code, bool(whole)
    )


def clear_unit(text: str) -> Unit | None:
    """Return the unit that a text gives, or None if it gives none or an unclear one."""
    try:
        return read_unit(text)
    except UnknownUnitError:
        return None


def _energy_in(text: str) -> re.Match[str] | None:
    """Find the energy unit that money is divided by, or else any kWh or MWh. WH may be a hub."""
    found = [(each, _words(text[: each.start()])[-1:]) for each in _ENERGY.finditer(text[:1_000])]
    divisors = (each for each, before in found if set(before) & {*_PER, *_WHOLE})
    return next(divisors, next((each for each, _ in found if each["prefix"]), None))


def is_garbled(text: str) -> bool:
    """Tell whether a name looks as if it was read in the wrong code page."""
    return _GARBLED.search(text) is not None


def currency_in(text: str) -> str | None:
    """Return the code of the first currency that a text names."""
    words = _words(
        re.sub(r"(?i)(?<=price)(?=[a-z]{3}\b)|(?=[kmg]wh)|(?=[€£])|(?<=[€£])", " ", text)
    )
    codes = [_WHOLE[word] for word in words if word in _WHOLE]
    codes += [_MARKED_DOLLARS.get(word[:-1], "") for word in words if word.endswith("$")]
    codes += [code for code, name in (("INR", _RUPEES), ("TRY", _LIRA)) if name.search(text)]
    return next(filter(None, codes), None)


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z]{2}|per)|(?=[円元])", " ", text)
    spaced = re.sub(r"^(price|preis)(?=\w{3}$)", r"\1 ", spaced.lower())
    return re.findall(r"(?:[^\W\d_]|[€£$¥¢₹₺])+|/", spaced)


def _unknown(text: str) -> UnknownUnitError:
    hint = "" if text.isascii() else " If it is garbled, name the code page with `encoding`."
    return UnknownUnitError(
        f"the unit in {text[:80]!r} is not clear. Name it with `unit`, such as EUR/MWh, USD/kWh or "
        f"ct/kWh.{hint}"
    )
