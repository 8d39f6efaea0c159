target: cortex-m4
allocators:
  first_fit:
  coarse: {algorithm: tlsf, sl_bits: [3]}
generators:
  steady: {allocs: 300, lifetimes: {mean: 30}}
traces:
  steady: {target: "word=4,align=8"}
  device: {target: "word=4,align=8"}
programs:
  product: [steady, device]
limits: {heap: 1MiB}
repeats: 2
saturation: {requests: 200}
