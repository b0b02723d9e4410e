# A 1D boundary at pi/2. Othechar (2013), problem (4.10), Tables 4.8 and 4.9.
problem:
  box: [0, 2]
  domain: x < pi/2
  source: exp(x)
  exact: exp(x)
methods: [mc, mcl, mcq, {name: iim, flux: exact}]
ladder: {start: 20, levels: 8}
norms: [max, l2]
