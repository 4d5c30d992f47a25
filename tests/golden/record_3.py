"""How the files of 0.3.0 were recorded, with vcm at commit df8749b on the path:

    cd tests && python -m golden.record_3

They stand for what users have already computed and saved. Never remake them with other code.
"""

import warnings

import vcm
from golden import cases_3, interface
from golden.record import write

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases_3.SAVED.mkdir(exist_ok=True)
    masters = {}
    for name in cases_3.MODELS:
        cases_3.run(name)[0].save(path := cases_3.SAVED / f"{name}.vcm")
        masters[name] = {"fresh": cases_3.observed(name, vcm.load(path)), "once_saved": {}}
    write("masters_3.json", masters)
    write("signatures_3.json", interface.signatures())
    write("flags_3.json", interface.flags())
