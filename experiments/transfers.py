"""A `transfer` key: a model as text, or as a table of coefficients, of zeros and poles, or of matrices."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any

from pydantic import BeforeValidator

from sampled.building import continuous, discrete, transfer
from sampled.errors import ModelError
from sampled.models import Continuous, Discrete

_FORMS = (("numerator", "denominator"), ("zeros", "poles", "gain"), ("a", "b", "c", "d"))


def model_of(source: str | Mapping[str, Any], period: float) -> Continuous | Discrete:
    """The model that a `transfer` key holds. `period` counts only for one in z."""
    return _build(json.dumps(source), period)


def analog_model_of(source: str | Mapping[str, Any]) -> Continuous:
    model = model_of(source, 1.0)
    if not isinstance(model, Continuous):
        raise ModelError("this is an analog part, so write it in s, not in z.")
    return model


@lru_cache(maxsize=256)
def _build(written: str, period: float) -> Continuous | Discrete:
    source = json.loads(written)
    if isinstance(source, str):
        return transfer(source, period)
    variable = str(source.pop("variable", "s")).lower()
    form = next((keys for keys in _FORMS if set(keys) == set(source)), None)
    if form is None or variable not in ("s", "z"):
        forms = "; or ".join(", ".join(keys) for keys in _FORMS)
        raise ModelError(f'a model as a table has the keys {forms}. It may add variable = "z".')
    parts = tuple(_roots(source[key]) if key in ("zeros", "poles") else source[key] for key in form)
    return continuous(parts) if variable == "s" else discrete(parts, period)


def _roots(written: Any) -> list[complex]:
    try:
        return [complex(*root) if isinstance(root, list) else complex(root) for root in written]
    except (TypeError, ValueError, OverflowError):
        raise ModelError("zeros and poles are lists of numbers, with a complex one as [re, im].") from None


def _plain(source: object) -> str | dict[str, Any]:
    """What can be stored of a model: text or a table as they are, and anything else, such as SciPy's, as text."""
    if isinstance(source, Mapping):
        source = json.loads(json.dumps(dict(source), default=str))
    elif isinstance(source, Discrete) or getattr(source, "dt", None):
        source = str(discrete(source))
    elif not isinstance(source, str):
        source = str(continuous(source))
    assert isinstance(source, str | dict)
    if model_of(source, 1.0).gain == 0:
        raise ModelError("this model is zero. Give it a gain.")
    return source


def _proper_analog(source: object) -> str | dict[str, Any]:
    plain = _plain(source)
    if analog_model_of(plain).relative_degree < 0:
        raise ModelError("this has more zeros than poles, which no real part has. Add the missing poles.")
    return plain


Transfer = Annotated[str | dict[str, Any], BeforeValidator(_plain)]
AnalogTransfer = Annotated[str | dict[str, Any], BeforeValidator(_proper_analog)]
