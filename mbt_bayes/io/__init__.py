"""The steps from a source to data, which ``io/read.py`` takes in this order.

``files`` makes a grid of text cells, and ``tables`` gives its columns their roles. A table of rates
then goes to ``rates``. Records of individuals go through ``individuals``: their layout, in
``lives``, ``pedigrees`` or ``sightings``, translates them into one table of animals and events,
which ``study`` audits and cuts into age classes. Every step writes its decisions and the faults
that it finds into one ``report``.
"""
