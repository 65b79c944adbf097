"""What runs inside ParaView: the panels, the proxies behind them, and the first view."""
