"""What the reader has to say about input that it accepts."""

from dataclasses import dataclass, field

from jaxpair.text import warn


@dataclass
class Notes:
    """Collected on the way, so that input which is refused in the end warns of nothing."""

    remarks: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def publish(self) -> tuple[str, ...]:
        """Every note. Cautions are also raised as warnings, at the user's own line."""
        for caution in self.cautions:
            warn(caution)
        return (*self.remarks, *self.cautions)


def option(*keywords: str) -> str:
    """Keywords as both kinds of user type them: 'first= and second= (--first, --second)'."""
    flags = ("--" + name.replace("_", "-").replace("covariates", "covariate") for name in keywords)
    return f"{' and '.join(name + '=' for name in keywords)} ({', '.join(flags)})"
