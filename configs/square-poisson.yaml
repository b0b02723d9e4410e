# Poisson's equation on a square. Othechar (2013), problem (6.2), Table 6.1.
# The thesis states the box [-2, 2]^2, but its values belong to this one.
problem:
  box: [[-1, 1], [-1, 1]]
  source: -2*cos(x + y)
  exact: cos(x + y)
methods: [mcl, mfim, {name: miis, flux: exact}]
ladder: [20, 40, 80]
norms: [max]
