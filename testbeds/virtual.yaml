# An emulated rack: 16 nodes and a base station, each running the real iMote2 image.
name: virtual
emulated: true
emulator: {frame_loss: 0.004, crystal_ppm: 40}
radio: {channel: 26, power: 31}
noise: {sigma_ms: 0.34, misfire: 0.004}  # what the model assumes
motes:
  - {id: 0, role: base}
  - {id: 1}
  - {id: 2}
  - {id: 3}
  - {id: 4}
  - {id: 5}
  - {id: 6}
  - {id: 7}
  - {id: 8}
  - {id: 9}
  - {id: 10}
  - {id: 11}
  - {id: 12}
  - {id: 13}
  - {id: 14}
  - {id: 15}
  - {id: 16}
