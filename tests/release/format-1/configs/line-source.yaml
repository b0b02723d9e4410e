# Both interface methods of the literature.
problem: circle-line-source
methods: [iim, {name: ibm, kernel: hat}]
ladder: [20]
