"""What `start.choose` has decided for a run."""

from dataclasses import dataclass, field, replace

# How steps are taken: by the model's own equations, or by the module of `stepping` with that name.
IMPLICIT, SPLITTING, SHELLS, FILLING = "implicit", "splitting", "shells", "filling"


@dataclass(frozen=True)
class Choices:
    """The mesh and the method of a run. A saved run keeps them, whatever ranks or release go on with it."""

    length_scale: float = 1.0
    degree: int = 1
    refinements: int = 0
    adapt_mesh: bool = False
    # Cells per side of the box to start from, in place of a preset's.
    resolution: int | None = None
    # Whether frames show the input's mesh, and not the one that is solved on.
    shows_input: bool = False
    # Whether new nodes read the images, and not the input's points around them.
    resamples: bool = False
    # Whether masks get a smooth edge, labels are never blended, and the mesh resolves the coefficients.
    follows_data: bool = False
    # The model's values for those of its numbers that were left open.
    completed: dict[str, float] = field(default_factory=dict)
    method: str = IMPLICIT

    def reads(self, is_labels: bool) -> bool:
        """Whether new nodes and cells read such an image. Labels keep their volumes on the input's cells."""
        return self.resamples and (self.adapt_mesh or self.follows_data or not is_labels)

    def has_mesh_of(self, other: "Choices") -> bool:
        return replace(self, completed=other.completed) == other
