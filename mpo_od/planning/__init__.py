"""What an orbit lets an imager see."""

from mpo_od.planning.access_plan import plan_access
from mpo_od.planning.vihi_plan import plan_vihi

__all__ = ["plan_access", "plan_vihi"]
