# A 1D boundary that falls on a node. Othechar (2013), problem (4.7), Table 4.3.
problem:
  box: [0, 2]
  domain: x < 1
  source: -cos(x)
  exact: cos(x) - cos(1)*x
methods: [mc, mcl, mcq, {name: iim, flux: exact}]
ladder: {start: 20, levels: 8}
norms: [max]
