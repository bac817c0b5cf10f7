"""The best joint lie of EVs that share their income."""

from market_sim.analysis.audit.coalition.gain import Coalition, best_joint_lie
from market_sim.analysis.audit.coalition.members import Members, members_of

__all__ = ["Coalition", "Members", "best_joint_lie", "members_of"]
