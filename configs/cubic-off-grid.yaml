# A 1D boundary at sqrt(2). Othechar (2013), problem (4.9), Tables 4.6 and 4.7.
problem:
  box: [0, 2]
  domain: x < sqrt(2)
  source: cos(x) + 6*x
  exact: x^3 - cos(x)
methods: [mc, mcl, mcq, {name: iim, flux: exact}]
ladder: {start: 20, levels: 8}
norms: [max, l2]
