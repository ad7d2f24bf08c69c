name: pinn
steps: 4000
batch: 128
width: 64
depth: 3
learning_rate: 0.005
physics_weight: 1.0
