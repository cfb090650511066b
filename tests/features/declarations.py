"""Reads what each client declares for its users, from its sources."""

import ast
import collections
import re
from dataclasses import dataclass, field
from pathlib import Path

CLIENTS = Path(__file__).parents[2] / "client"


@dataclass
class Owner:
    """A class, an interface or a Python function with keywords. The top level has the name ""."""
    bases: list[str] = field(default_factory=list)
    members: set[str] = field(default_factory=set)


class Declarations(collections.defaultdict):
    def __init__(self):
        super().__init__(Owner)

    def find(self, name):
        """Gives the name under the owner that declares it, which may be a base, or else None."""
        owner, _, member = name.rpartition(".")
        if owner not in self:
            return None
        if member in self[owner].members:
            return name
        inherited = (self.find(f"{base}.{member}") for base in self[owner].bases)
        return next(filter(None, inherited), None)

    def names(self, owners):
        """Gives what the owners that match this pattern declare themselves."""
        return {f"{name}.{member}".lstrip(".") for name, owner in self.items()
                if re.fullmatch(owners, name) for member in owner.members}


def code_of(paths):
    text = "\n".join(path.read_text() for path in sorted(paths))
    return re.sub(r"^ */\*\*.*?\*/\n|(^| +)//[^\n]*", "", text, flags=re.M | re.S)


def typescript():
    source, found = CLIENTS / "typescript/src", Declarations()
    code = code_of([*source.glob("*.ts"), *source.glob("durable/*.ts")])
    for name, heading, body in re.findall(
            r"^(?:export )?(?:interface|class) (\w+)([^\n]*)\{(\}|\n.*?^\})", code, re.M | re.S):
        found[name].bases += re.findall(r"\w+", heading.partition(" extends ")[2])
        found[name].members |= set(re.findall(
            r"^  (?:async \*?|readonly |get )?(?!constructor)(\w+)\??[:(<]", body, re.M))
    found[""].members |= set(re.findall(r"^export (?:async )?function (\w+)", code, re.M))
    return found


def python():
    source, found = CLIENTS / "python/src/promised", Declarations()

    def add(owner, statements):
        for node in statements:
            if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                found[owner].members.add(node.target.id)
            elif isinstance(node, ast.ClassDef):
                found[owner].members.add(node.name)
                found[node.name].bases += [ast.unparse(base) for base in node.bases]
                add(node.name, node.body)
            elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
                if not node.name.startswith("_"):
                    found[owner].members.add(node.name)
                taker = owner if node.name == "__init__" else node.name
                found[taker].members |= {argument.arg for argument in node.args.kwonlyargs}

    for path in [*source.glob("*.py"), *source.glob("_durable/*.py")]:
        add("", ast.parse(path.read_text()).body)
    return found


def cpp():
    found, code = Declarations(), code_of((CLIENTS / "cpp/include/promised").glob("*.h"))
    for kind, name, heading, body in re.findall(
            r"^(class|struct) (\w+)([^\n;]*)\{\n(.*?)^\};", code, re.M | re.S):
        found[""].members.add(name)
        public = re.split(r"^ (?:private|protected):", body, flags=re.M)[0]
        found[name].bases += re.findall(r"public (\w+)", heading)
        functions = set(re.findall(r"^  \S[^(=\n]* (\w+)\(", public, re.M)) - {name}
        fields = re.findall(r"^  \S[^(\n]*? (\w+)(?: =.*)?;$", public, re.M)
        # A class that has setters shows its fields too, which are the same options again.
        has_setters = kind == "class" or f"  {name}& " in public
        found[name].members |= functions | set([] if has_setters else fields)
    for name, body in re.findall(r"^  class (\w+) \{\n(.*?)^  \};", code, re.M | re.S):
        found[name].members |= set(re.findall(r"^    \S[^(=\n]* (\w+)\(", body, re.M))
    found[""].members |= set(re.findall(r"^\S[^(=\n]* (\w+)\(", code, re.M))
    return found


def go():
    found = Declarations()
    for package, folder in (("", CLIENTS / "go"), ("promisedtest", CLIENTS / "go/promisedtest")):
        code = code_of(path for path in folder.glob("*.go") if not path.stem.endswith("_test"))
        functions = re.findall(r"^func (?:\(\w* ?\*?(\w+)[^)]*\) )?([A-Z]\w*)", code, re.M)
        for receiver, name in functions:
            found[".".join(filter(None, (package, receiver)))].members.add(name)
        for name, body in re.findall(r"^type ([A-Z]\w*)\S*(?: any\])? struct \{\n(.*?)^\}", code,
                                     re.M | re.S):
            for names in re.findall(r"^\t([A-Z]\w*(?:, \w+)*)", body, re.M):
                found[f"{package}.{name}".lstrip(".")].members |= set(names.split(", "))
    return found
