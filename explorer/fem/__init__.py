"""Meshes, P1 spaces, assembly, factorisation and transfer, in any dimension."""
