name: mshdl
eps: null
scales: 3
