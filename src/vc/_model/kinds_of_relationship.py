"""The functions of a formula that relate a term's levels, such as ped(cow)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from .._base.errors import VCError, listing
from .._base.options import option, worded


class Kind(NamedTuple):
    needs: tuple[str, ...]  # the options that give its relationships
    most_columns: int = 1  # two for an animal and its dam
    of_animals: bool = True  # whether a label such as 0 is a code for an unknown one


KINDS = {
    "ped": Kind(("pedigree",), 2),
    "kin": Kind(("kinship",), of_animals=False),
    "snp": Kind(("genotypes",), 2),
    "dominance": Kind(("genotypes",)),
    "single_step": Kind(("pedigree", "genotypes"), 2),
}


class _Term(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def relationship(self) -> str: ...
    @property
    def matrix(self) -> str: ...


class Related(NamedTuple):
    """One relationship matrix of a model, which several terms may share."""

    kind: str
    matrix: str = ""  # the D of kin(line, matrix=D)

    @classmethod
    def of(cls, term: _Term) -> Related | None:
        return cls(term.relationship, term.matrix) if term.relationship else None


def in_use(terms: Iterable[_Term]) -> list[Related]:
    """Each once, in the order of KINDS."""
    found = dict.fromkeys(filter(None, map(Related.of, terms)))
    return sorted(found, key=lambda each: list(KINDS).index(each.kind))


class Sources(NamedTuple):
    """What the caller gave for the relationships, as it came or once it has been read."""

    pedigree: Any = None
    kinship: Any = None
    genotypes: Any = None

    @property
    def kinships(self) -> dict[str, Any]:
        """By name. That of a plain kin(line) has the empty one."""
        if not isinstance(self.kinship, Mapping):
            return {} if self.kinship is None else {"": self.kinship}
        return {str(name): each for name, each in self.kinship.items()}

    def check(self, terms: Sequence[_Term]) -> None:
        """Each must be given just if some term needs it."""
        needs = {term.name: KINDS[term.relationship].needs for term in terms if term.relationship}
        if not needs and all(given is None for given in self):
            return
        for name, given in self._asdict().items():
            users = [term for term, needed in needs.items() if name in needed]
            if users and given is None:
                thing, it = (name, "them") if name == "genotypes" else (f"a {name}", "it")
                raise VCError(f"The term {users[0]!r} needs {thing}. Give {it} with {option(name)}.")
            if given is not None and not users:
                function = next(kind for kind, each in KINDS.items() if name in each.needs)
                raise VCError(
                    f"No term of the formula uses the {name}. Write one as (1|{function}(column)), or leave "
                    f"out {option(name)}."
                )
        self._check_names({term.matrix: term.name for term in terms if term.relationship == "kin"})

    def _check_names(self, users: Mapping[str, str]) -> None:
        """`users` has a term for each name of a kinship that the formula uses."""
        names = [name for name in self.kinships if name]
        for name, term in users.items():
            if name in self.kinships:
                continue
            given = f"The names given are {listing(names)}" if names else "No kinship was given a name"
            if name:
                how = worded(python=f'kinship={{"{name}": ...}}', command=f"--kinship {name}=FILE")
                raise VCError(f"The term {term!r} needs a kinship named {name!r}. {given}. Add {how}.")
            example = f"{term.removesuffix(')')}, matrix={names[0] if names else 'NAME'})"
            raise VCError(f"The term {term!r} does not name its kinship. {given}. Write it as {example}.")
        for name in self.kinships.keys() - users:
            which, matrix = (repr(name), f", matrix={name}") if name else ("that has no name", "")
            raise VCError(
                f"No term of the formula uses the kinship {which}. Write one as (1|kin(column{matrix})), or "
                "leave that matrix out."
            )


NO_SOURCES = Sources()
