"""Naming features."""

from gcstore.study.base import StudyBase


class Naming(StudyBase):
    """Libraries, retention indices and identification."""
