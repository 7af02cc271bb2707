"""A scenario's files, with what is needed to read any of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from odnow.formats.files import Folder
from odnow.formats.findings import BadFiles, Findings
from odnow.formats.limits import Limits
from odnow.formats.table import Table, read_table
from odnow.model.feeds import Spelling


@dataclass(eq=False)
class Source:
    folder: Folder
    findings: Findings
    limits: Limits
    spelling: Spelling = field(default_factory=Spelling)

    def __contains__(self, file: str) -> bool:
        return file in self.folder

    def table(
        self, file: str, required: Sequence[str], optional: Sequence[str] = (), names: Sequence[str] = ()
    ) -> Table:
        data, limits = self.folder.read(file), replace(self.limits, rows=None)
        return read_table(
            data,
            file,
            required,
            optional,
            findings=self.findings,
            spelling=self.spelling,
            names=names,
            limits=limits,
        )

    def optional_table(
        self, file: str, required: Sequence[str], optional: Sequence[str] = (), names: Sequence[str] = ()
    ) -> Table:
        """A table without rows if the file is absent or unreadable, so that the others get checked."""
        with self.carrying_on():
            if file in self:
                return self.table(file, required, optional, names)
        return Table(file, {}, (), self.findings)

    @contextmanager
    def carrying_on(self) -> Iterator[None]:
        try:
            yield
        except BadFiles as bad:
            self.findings.extend(bad.findings)
