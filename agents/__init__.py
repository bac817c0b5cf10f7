"""The Mesa agents: `agents.ev.EVAgent` and `agents.iso.ISOAgent`."""
