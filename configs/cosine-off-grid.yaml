# A 1D boundary between nodes. Othechar (2013), problem (4.8), Tables 4.4 and 4.5.
problem:
  box: [0, pi/2]
  domain: x < 1
  source: -cos(x)
  exact: cos(x) - cos(1)*x
methods: [mc, mcl, mcq, {name: iim, flux: exact}]
ladder: {start: 20, levels: 8}
