"""Convex splitting with Newton's method: the scheme for a logarithmic well, Keller–Segel chemotaxis and flow.

`scheme` chooses and checks the steps, `equations` states one, and `newton` solves it in the `variables`.
"""
