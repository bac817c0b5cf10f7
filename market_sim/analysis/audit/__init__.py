"""`audit`: can an EV gain by lying here?"""

from market_sim.analysis.audit.command import audit
from market_sim.analysis.audit.result import Audit

__all__ = ["Audit", "audit"]
