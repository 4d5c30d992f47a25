"""Read format 1, by turning it into a document of format 2.

This file never changes. It imports nothing from vcm, and format 2 grows only by keys that a
document may lack.
"""

from typing import Any

Document = dict[str, Any]


def upgrade(stored: Document, arrays: list[Any]) -> Document:
    spec, regression, index, fit, trace = (
        _decode(stored[key], arrays) for key in ("spec", "regression", "index", "fit", "trace")
    )
    inputs, sample = regression["inputs"], regression["sample"]
    return {
        "software": stored["software"],
        "formula": spec["formula"],
        "response": spec["response"],
        "family": "gaussian",
        "notes": spec["notes"],
        "rows": {
            "labels": index,
            "weights_column": spec["weights"],
            "groups_column": spec["groups"],
            "missing": spec["missing"],
            "zero_weight": spec["weightless"],
            "imputed": spec["imputed"],
        },
        "data": {
            "response": regression["response"],
            **_pick(inputs, "covariates exposures offset"),
            **_pick(sample, "weights clusters"),
        },
        "axes": [
            {"exposure": axis["exposure"], **_pick(axis["basis"], "knots degree")}
            for axis in regression["axes"]
        ],
        "blocks": [
            {"name": name, **_pick(block, "covariate axis")}
            for name, block in zip(spec["names"], regression["blocks"], strict=True)
        ],
        "terms": [_pick(term, "label blocks") for term in spec["terms"]],
        "recipe": _recipe(spec["recipe"]),
        "fit": _fit(fit),
        "selection": None if trace is None else _selection(trace),
    }


def _recipe(recipe: Document) -> Document:
    variables = [
        {
            "key": key,
            "rules": 1,
            **_pick(variable["expression"], "source columns labelled constants borrowed"),
            **_pick(variable, "label plain column_kinds states kind levels width"),
        }
        for key, variable in recipe["variables"].items()
    ]
    encodings = [
        [[_pick(part, "key contrasts names") for part in parts] for parts in encoding["products"]]
        for encoding in recipe["encodings"]
    ]
    features = {
        name: _pick(feature, "position count allele")
        for name, feature in recipe["features"].items()
    }
    rest = _pick(recipe, "covariates exposures offsets means")
    return {"variables": variables, "encodings": encodings, "features": features, **rest}


def _fit(fit: Document) -> Document:
    estimates = fit["estimates"]
    return {
        **_pick(fit, "smooth cov_type converged has_intercept fitted edf average average_se"),
        **_pick(fit, "constant_fit aliased small_basis"),
        "deviance": fit["rss"],
        "null_deviance": fit["tss"],
        "log_likelihood": fit["llf"],
        "block_tests": _pick(fit["block_tests"], "zero constant"),
        "term_tests": _pick(fit["term_tests"], "zero constant"),
        **_pick(estimates, "coefficients covariance band_covariance undetermined df"),
        "coordinates": _pick(estimates["layout"], "orderings skips shifts multipliers"),
    }


def _selection(trace: Document) -> Document:
    model = "terms shapes df bic"
    return {
        **_pick(trace, "method control seed split rows candidates kept"),
        "steps": [
            _pick(step, "action passed admitted threshold") | {"model": _pick(step["model"], model)}
            for step in trace["steps"]
        ],
        "path": {
            **_pick(trace, "lambdas best entering norms"),
            "models": [_pick(one, model) for one in trace["models"]],
        },
    }


def _pick(record: Document, keys: str) -> Document:
    return {key: record[key] for key in keys.split()}


def _decode(value: Any, arrays: list[Any]) -> Any:
    """Plain values. A record becomes a dictionary of its fields."""
    match value:
        case list():
            return [_decode(item, arrays) for item in value]
        case {"float": str(text)}:
            return float(text)
        case {"tuple": list(items)}:
            return tuple(_decode(items, arrays))
        case {"dict": list(pairs)}:
            return dict(_decode(pairs, arrays))
        case {"array": int(number)}:
            return arrays[number]
        case {"index": list(parts)}:
            keys = ("kind", "values", "detail", "name")
            return dict(zip(keys, _decode(parts, arrays), strict=True))
        case {"record": str(), "fields": dict(members)}:
            return {key: _decode(item, arrays) for key, item in members.items()}
        case dict():
            raise ValueError(f"unknown entry {list(value)}")
    return value
