"""Time adelie's group-lasso path on Example 3's expanded design. Run by speed.py."""

import sys
import timeit

import adelie
import numpy as np

stored = np.load(sys.argv[1])
seconds = []
for design, response in zip(stored["designs"], stored["responses"], strict=True):
    design = np.asfortranarray(design)
    groups = np.arange(0, design.shape[1], 7)

    def path(design=design, response=response, groups=groups):
        adelie.grpnet(design, adelie.glm.gaussian(response), groups=groups, progress_bar=False)

    seconds.append(min(timeit.repeat(path, number=1, repeat=3)))
print(np.mean(seconds))
