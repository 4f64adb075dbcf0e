"""The steps from a source to data, which ``io/read.py`` takes in this order.

``files`` makes a grid of text cells, and ``tables`` gives its columns their roles. Records of
individuals then go through ``individuals`` to the reader of their layout, in ``lives``,
``pedigrees`` or ``sightings``; anything else goes to ``rates``. Every step writes its decisions
and the faults that it finds into one ``report``.
"""
