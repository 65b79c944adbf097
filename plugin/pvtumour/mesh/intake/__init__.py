"""From any VTK data set to conforming simplices."""

from pvtumour.mesh.intake.domain import Domain, FacetValues
from pvtumour.mesh.intake.pipeline import take_in

__all__ = ["Domain", "FacetValues", "take_in"]
