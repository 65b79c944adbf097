"""From any VTK data set to conforming simplices."""

from pvtumour.mesh.intake.domain import Domain
from pvtumour.mesh.intake.pipeline import take_in

__all__ = ["Domain", "take_in"]
