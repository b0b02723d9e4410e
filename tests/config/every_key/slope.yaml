# A derivative.
problem: {kind: derivative, box: [0, 1], domain: x < 0.83, function: exp(x), order: 1}
methods: [compact4]
ladder: [20]
