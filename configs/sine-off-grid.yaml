# A 1D boundary at pi. Othechar (2013), problem (4.11), Tables 4.10 and 4.11.
problem:
  box: [0, 4]
  domain: x < pi
  source: sin(x)
  exact: -sin(x)
methods: [mc, mcl, mcq, {name: iim, flux: exact}]
ladder: {start: 20, levels: 8}
norms: [max, l2]
