"""What payment rules and windows have that strategies do not: declarations, and no memory."""

from typing import Any, ClassVar

from strategies.plugins.base import Plugin, kind_of, owner


class Stateless(Plugin, abstract=True):
    """All runs share one copy, and days come in blocks of any size, so it may not change."""

    declares: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # What a parent declared says nothing of a subclass that behaves otherwise.
        hooks = [owner(cls, hook) for hook in kind_of(cls).hooks]
        if not all(issubclass(owner(cls, "declares"), each) for each in hooks):
            cls.declares = ()

    def __setattr__(self, key: str, value: object) -> None:
        if "_sealed" in vars(self):
            raise AttributeError(
                f"self.{key} is set while the market runs, but a {kind_of(type(self)).word} may "
                "keep no state: runs share it, and days come in blocks of any size. The history "
                "is in the counts of reports"
            )
        object.__setattr__(self, key, value)


def seal(part: Stateless, **terms: object) -> None:
    vars(part).update(terms, _sealed=True)


def claims(part: Any) -> tuple[str, ...]:
    """`declares = ("closes")` is a common slip, and means the one name."""
    return (part.declares,) if isinstance(part.declares, str) else tuple(part.declares)
