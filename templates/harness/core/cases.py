"""Makes a test of each check that a harness lists."""

from collections.abc import Callable
from typing import NamedTuple

import pytest

from .subject import Subject
from .verdict import InapplicableError, Verdict


class Case(NamedTuple):
    """A check, and the order, backend or method that it is run for, if it takes one."""

    check: Callable[..., None]
    arguments: tuple[str | int, ...] = ()

    @property
    def variant(self) -> str:
        return "".join(
            f"order {x}" if isinstance(x, int) else x for x in self.arguments
        )

    @property
    def name(self) -> str:
        stem = self.check.__name__.removeprefix("check_")
        return stem + f"-{self.variant.replace(' ', '')}" * bool(self.variant)

    @property
    def title(self) -> str:
        first = (self.check.__doc__ or self.check.__name__).splitlines()[0].rstrip(".")
        return first + f", {self.variant}" * bool(self.variant)

    def run(
        self, subject: Subject, request: pytest.FixtureRequest | None = None
    ) -> None:
        verdict = Verdict(request)
        try:
            self.check(subject, verdict, *self.arguments)
        except pytest.skip.Exception as skip:
            if not (isinstance(skip, InapplicableError) or verdict.left_out):
                verdict.leave_out(f"the check {self.title!r} ({skip})")
            raise


def cases(check: Callable[..., None], *variants: str | int) -> list[Case]:
    """One for each variant, or a single one."""
    return [Case(check, (variant,)) for variant in variants] or [Case(check)]
