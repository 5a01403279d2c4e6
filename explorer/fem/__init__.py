"""Domains, meshes, finite element spaces and their solvers, in any dimension."""
