"""How this folder and ../saved/format_1/ were recorded, with vcm at commit 58316d7 on the path:

    cd tests && python -m golden.record

The files stand for what users have already computed and saved. Never remake them with other code.
"""

import json
import warnings

import numpy as np
import pandas as pd

from golden import cases, interface


def mixed(rows=160):
    generator = np.random.default_rng(58316)
    data = pd.DataFrame(generator.standard_normal((rows, 4)), columns=["a", "b", "c", "patchy"])
    data[["w", "t", "wt"]] = generator.uniform(size=(rows, 3)) + np.array([0, 0, 0.5])
    data["k"] = generator.integers(0, 4, rows)
    data["digits"] = data.k.astype(str)
    for name, levels in {"g": "p q r", "h": "u v", "grade": "low mid high"}.items():
        data[name] = generator.choice(levels.split(), rows)
    data["flag"] = generator.uniform(size=rows) < 0.4
    data["id"] = np.arange(rows) // 4
    data["day"] = pd.Timestamp("2021-03-01") + pd.to_timedelta((600 * data.w).round(), "D")
    noise = 0.5 * generator.standard_normal(rows) + 0.5 * generator.standard_normal(40)[data.id]
    data["y"] = 2 * np.sin(5 * data.w) * data.a + 2 * data.w * data.b + (data.g == "q") + noise
    data.loc[2::9, "patchy"] = np.nan
    return data.round(4).set_axis([f"r{row}" for row in range(rows)])


def write(name, content):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    (cases.FOLDER / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    mixed().to_csv(cases.FOLDER / "mixed.csv")
    masters = {}
    for name in cases.MODELS | cases.SCREENINGS:
        results, warned = cases.run(name)
        masters[name] = {"fresh": cases.observed(name, results), "warnings": warned}
        if name in cases.MODELS:
            path = cases.FOLDER.parent / "saved" / "format_1" / f"{name}.vcm"
            results.save(path)
            loaded = cases.observed(name, cases.vcm.load(path, context=cases.CONTEXT))
            fresh = masters[name]["fresh"]
            changed = [key for key in loaded if json.dumps(loaded[key]) != json.dumps(fresh[key])]
            masters[name]["once_saved"] = {key: loaded[key] for key in changed}
    write("masters.json", masters)
    write("signatures.json", interface.signatures())
    write("flags.json", interface.flags())
