"""The sums behind the pooled odds ratio and its test, which most groups start from."""

from typing import NamedTuple

import numpy as np

from fastmh.kernels import association
from fastmh.kernels.arrays import Floats
from fastmh.stats.batch import Tables


class AssociationSums(NamedTuple):
    """Sums over each test's informative strata, with r = ad/n, s = bc/n, u = (a+d)/n, v = 1-u."""

    strata: Floats
    r: Floats
    s: Floats
    deviation: Floats
    variance: Floats
    ur: Floats
    us_vr: Floats
    vs: Floats


def sum_association(tables: Tables) -> AssociationSums:
    strata, r, s, *others = tables.sum_strata(association.sum_association, 7)
    deviation = np.empty(len(tables))
    association.fill_deviation(tables.cells, tables.offsets, r, s, deviation)
    return AssociationSums(strata, r, s, deviation, *others)
