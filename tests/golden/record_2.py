"""How the files of 0.2.0 were recorded, with vcm at commit fde884b on the path:

    cd tests && python -m golden.record_2

They stand for what users have already computed and saved. Never remake them with other code.
"""

import json
import warnings

import numpy as np
import pandas as pd

import vcm
from golden import cases_2, interface
from golden.record import write

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    doses = pd.DataFrame({"dose": 10 * (1 + np.arange(200) ** 2 % 7 % 3)})
    labels = {"dose": {10: "low", 20: "middle", 30: "high"}}
    doses.to_stata(cases_2.FOLDER / "doses.dta", write_index=False, value_labels=labels)
    cases_2.SAVED.mkdir(exist_ok=True)
    masters = {name: cases_2.others(name) for name in cases_2.OTHERS}
    for name in cases_2.VERBS:
        results, warned = cases_2.run(name)
        fresh = cases_2.observed(name, results)
        masters[name] = {"fresh": fresh, "warnings": warned}
        if name in cases_2.MODELS:
            results.save(path := cases_2.SAVED / f"{name}.vcm")
            loaded = cases_2.observed(name, vcm.load(path, context=cases_2.CONTEXT))
            changed = [key for key in loaded if json.dumps(loaded[key]) != json.dumps(fresh[key])]
            masters[name]["once_saved"] = {key: loaded[key] for key in changed}
    write("masters_2.json", masters)
    write("signatures_2.json", interface.signatures())
    write("flags_2.json", interface.flags())
