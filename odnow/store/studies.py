"""Variability studies."""

from dataclasses import dataclass
from typing import Literal

from odnow.store import keys
from odnow.store.questions import Question, Questions

MOST_STUDIES = 50

Days = Literal["weekday", "saturday", "sunday", "all"]
Calibration = Literal["ml", "ls"]


@dataclass(frozen=True)
class Study(Question):
    start_s: int  # of the local day
    end_s: int
    days: Days
    method: Calibration

    @property
    def id(self) -> str:
        start, end = (f"{time // 3600:02}{time // 60 % 60:02}" for time in (self.start_s, self.end_s))
        return f"{start}-{end}-{self.days}-{self.method}"


STUDIES = Questions(Study, "study", keys.STUDIES, lambda own: own.studies, MOST_STUDIES, MOST_STUDIES)
