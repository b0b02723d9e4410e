# The closures of the thesis, one of them in its labelled mode.
problem: {preset: circle-poisson}
method: [mc, mcl, mcq, mfim, iim, compact4, {name: miis, flux: exact}]
ladder: [20]
