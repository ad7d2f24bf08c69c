name: sgd
steps: 6000
batch: 8
lr: null
decay: 1e-4
scale_power: null
