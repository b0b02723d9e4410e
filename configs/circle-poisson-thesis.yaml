# The unit disc as Othechar (2013) ran it: problem (6.3), Table 6.2.
problem: circle-poisson
methods: [mcl, mfim, {name: miis, flux: exact}]
ladder: [20, 40, 80]
norms: [max]
