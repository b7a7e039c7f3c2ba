"""Infill criteria: arrays in, arrays out. All objectives are minimised."""

from pymoo_mei.criteria.plain import ehi, mei, mqei, qmei

__all__ = ["ehi", "mei", "mqei", "qmei"]
