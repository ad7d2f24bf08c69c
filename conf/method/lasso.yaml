name: lasso
alpha: null
folds: 5
