name: gauss_newton
steps: null
