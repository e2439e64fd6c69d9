"""The Fermi surface of a periodic stack without order, and its orbits across any field.

`pieces` triangulates the surface once. For each field, `slices` cuts the triangles with planes,
`section` moves a cut onto the true bands, and `sheet` finds the extremal sections.

Momenta `k` are in turns per cell vector. Cartesian momenta have the axes of `Crystal.plane`, with
z normal to the layers, and the unit in which the layer's zone has the area 1.
"""
