"""What runs outside ParaView: `pvtumour setup` and the launchers."""
