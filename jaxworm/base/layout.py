"""The keys under which an object is saved. Users' files hold them, so a key never changes."""

from jaxworm.base.arrays import Tree


class Layout:
    """Each word of ``keys`` is ``key``, or ``key:attribute`` if the attribute has another name."""

    def __init__(self, keys: str) -> None:
        self.attributes = {word.split(":")[0]: word.split(":")[-1] for word in keys.split()}

    def save(self, owner: object) -> Tree:
        return {key: getattr(owner, name) for key, name in self.attributes.items()}

    def fields(self, saved: Tree) -> Tree:
        """By attribute. An older format may lack some."""
        return {name: saved[key] for key, name in self.attributes.items() if key in saved}

    def load(self, owner: object, saved: Tree) -> None:
        for name, value in self.fields(saved).items():
            setattr(owner, name, value)
