allocators:
  first_fit:
  wide: {algorithm: buddy, header: [16]}
generators:
  steady: {allocs: 300, lifetimes: {mean: 30}}
arenas:
  steady: 1MiB
repeats: 2
saturation: {requests: 200}
