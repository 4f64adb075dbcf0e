"""The former name of ``Ensemble``, until its last callers have moved."""

from mbt_bayes.decisions.model import Ensemble

Source = Ensemble
